"""The generalised Pareto law of the excesses over a threshold, by maximum likelihood, for many samples at once:

P(excess > y) = (1 + xi * y / scale)^(-1 / xi)
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from volkernels.core.compiling import padded_size
from volkernels.core.newton import Floats
from volkernels.core.objective import Objective
from volkernels.core.optimiser import Problem, minimise
from volkernels.core.status import Status

LEAST_XI, MOST_XI = -0.5, 0.8
"""Below the first, maximum likelihood is irregular (Smith 1985). At the second, the ES is five times the VaR."""
_NEAR_ZERO = 1e-8


class ParetoFits(NamedTuple):
    xi: Float[np.ndarray, " samples"]
    scale: Float[np.ndarray, " samples"]
    status: Int[np.ndarray, " samples"]
    """TOO_FEW_TAIL_DAYS where no excess is above zero, and IMPLAUSIBLE where xi is held at `MOST_XI`."""

    def excess(self, share: ArrayLike) -> Floats:
        """The excess that this share of them exceeds."""
        xi = _off_zero(np, self.xi)
        return np.asarray(self.scale * np.expm1(-xi * np.log(share)) / xi)

    def mean_beyond(self, excess: Floats) -> Floats:
        return np.asarray((excess + self.scale) / (1 - self.xi))


def fit_pareto(samples: Sequence[Floats]) -> ParetoFits:
    """Each sample holds excesses, none of them negative. Their numbers may differ."""
    counts = np.array([len(sample) for sample in samples])
    mean = np.array([sample.sum() for sample in samples]) / counts
    excesses = np.zeros((len(samples), padded_size(int(counts.max()), 64)))
    excesses[np.arange(excesses.shape[1]) < counts[:, None]] = np.concatenate(samples)
    excesses /= np.where(mean > 0, mean, 1)[:, None]
    # The method of moments, but never with a bounded support, which might leave out the largest excess.
    xi = np.clip((1 - 1 / np.maximum((excesses**2).sum(axis=1) / counts - 1, 1)) / 2, 0.01, MOST_XI)
    objective = Objective(_loss, own=(excesses, counts), shared=(), bytes_per_window=64 * excesses.shape[1])
    problem = Problem(objective, [LEAST_XI, -10], [MOST_XI, 10], tolerance=1e-10)
    found = minimise(problem, np.column_stack([xi, np.log1p(-xi)]))
    xi, log_scale = found.parameters.T
    status = np.select([mean == 0, xi > MOST_XI - 1e-9], [Status.TOO_FEW_TAIL_DAYS, Status.IMPLAUSIBLE], found.status)
    return ParetoFits(np.where(mean > 0, xi, 0), mean * np.exp(log_scale), status.astype(np.int8))


def _off_zero(xp: Any, xi: Floats) -> Any:
    return xp.where(xp.abs(xi) < _NEAR_ZERO, _NEAR_ZERO, xi)


def _loss(point: Floats, own: tuple[Floats, Floats], shared: tuple[()]) -> tuple[Floats, Floats]:
    """In xi and the log of the scale. Zeros of padding add nothing to either sum."""
    xp, (excesses, counts) = point.__array_namespace__(), own
    xi, log_scale = _off_zero(xp, point[:, 0]), point[:, 1]
    stretched = (xi * xp.exp(-log_scale))[:, None] * excesses
    logs, shares = xp.log1p(stretched).sum(axis=1), (stretched / (1 + stretched)).sum(axis=1)
    gradient = [((1 + xi) * shares - logs) / xi**2, counts - (1 + 1 / xi) * shares]
    return counts * log_scale + (1 + 1 / xi) * logs, xp.stack(gradient, axis=1)
