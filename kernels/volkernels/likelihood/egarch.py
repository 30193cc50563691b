"""AR(1)-EGARCH(1,1) with regressors in the variance, by maximum likelihood (Nelson 1991), as R's rugarch has it:

    r[t] = mu + phi * r[t-1] + sigma[t] * z[t]
    log sigma[t+1]^2 = omega + alpha * z[t] + gamma * (|z[t]| - E|z|) + beta * log sigma[t]^2 + slopes'x[t]

The variance of a window's first day is its mean squared residual. The return before the series is taken as zero.

An error in one day's log variance passes to the next times beta - (alpha * z + gamma * |z|) / 2. Where that exceeds 1
on average, the filter never forgets its start, and the likelihood is a field of spikes (Wintenberger 2013). So the
search holds this memory, taken as beta - 0.375 * gamma, within (-1, 1), as it does beta.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from volkernels.core.newton import Floats
from volkernels.core.optimiser import Indices, Problem
from volkernels.core.status import Status
from volkernels.core.windows import Caps, Window
from volkernels.likelihood.distributions import DISTRIBUTIONS, Distribution
from volkernels.likelihood.garch_likelihoods import egarch_likelihood
from volkernels.likelihood.series_windows import SeriesWindows

# The optimiser's terms. The slopes follow them.
_MU, _PHI, _LEVEL, _ALPHA, _MEMORY, _BETA, _LEAN, _WEIGHT = range(8)
_STATIC = [_MU, _LEVEL, _LEAN, _WEIGHT]
_USUAL_SIZE = 0.75  # near E|z|: measuring |z| from here parts the level from gamma
_MOST_PERSISTENCE = 0.9999
_COLD_STARTS = ((0.93, 0.97), (0.46, 0.5))  # memory and beta
_ABSURD = 5  # a loss a day this far above the log of the window's deviation: the filter has blown up


class EgarchFits(NamedTuple):
    mu: Float[np.ndarray, " windows"]
    phi: Float[np.ndarray, " windows"]
    omega: Float[np.ndarray, " windows"]
    alpha: Float[np.ndarray, " windows"]
    """The sign effect."""
    gamma: Float[np.ndarray, " windows"]
    """The size effect."""
    beta: Float[np.ndarray, " windows"]
    slopes: Float[np.ndarray, "windows regressors"]
    skew: Float[np.ndarray, " windows"]
    shape: Float[np.ndarray, " windows"]
    first: Float[np.ndarray, " windows"]
    """The log variance of the window's first day."""
    log_likelihood: Float[np.ndarray, " windows"]
    status: Int[np.ndarray, " windows"]


class Egarch:
    """The model on the windows of one series. Row t of `regressors` bears on the variance of day t + 1.

    With `static`, phi, alpha, gamma and beta are zero: the days are independent draws of one distribution.
    """

    def __init__(
        self,
        returns: ArrayLike,
        window: Window,
        distribution: str,
        regressors: ArrayLike | None = None,
        caps: Caps | None = None,
        static: bool = False,
    ) -> None:
        if distribution not in DISTRIBUTIONS:
            raise ValueError(f"distribution must be one of {', '.join(DISTRIBUTIONS)}, not {distribution}")
        self.windows = windows = SeriesWindows.of(returns, window)
        self.name, self.kind, self.static = distribution, DISTRIBUTIONS[distribution], static
        r = windows.values
        x = np.empty((len(r), 0)) if regressors is None else np.asarray(regressors, float)
        if x.ndim != 2 or len(x) != len(r) or not np.isfinite(x).all() or (static and x.size):
            raise ValueError(
                "regressors must be a finite matrix with a row for each return, and a static model has none"
            )
        before = np.r_[0, r[:-1]]
        self.days = np.column_stack([r, before, x])
        self.caps = np.empty((len(windows.start), 2, x.shape[1]))
        self.caps[:, 0], self.caps[:, 1] = (-np.inf, np.inf) if caps is None else caps
        self.moments = np.column_stack([windows.means(v) for v in (r, before, r * r, r * before, before * before)])
        self.used = _STATIC if static else list(range(8 + x.shape[1]))
        self.deviation = windows.deviations()
        self.scale = self.deviation[windows.leaders]
        self.x_mean, self.x_scale = windows.regressor_units(self.regressors)

    def regressors(self, window: int, stop: int | None = None) -> Floats:
        """The regressors of a window within its caps, up to its own end or to `stop`."""
        rows = slice(self.windows.start[window], self.windows.stop[window] if stop is None else stop)
        return np.clip(self.days[rows, 2:], *self.caps[window])

    def fit(self, wanted: ArrayLike | None = None) -> EgarchFits:
        """The fits of the `wanted` windows, by default of all. None depends on which others are wanted."""
        numbers = self.windows.numbers(wanted)
        slopes = np.full(self.caps.shape[2], np.inf)
        dynamics = np.array([np.inf, _MOST_PERSISTENCE, np.inf, np.inf, _MOST_PERSISTENCE, _MOST_PERSISTENCE])
        lower, upper = np.r_[-dynamics, self.kind.lower, -slopes], np.r_[dynamics, self.kind.upper, slopes]
        # |z| puts a small kink into the likelihood wherever a residual changes sign.
        difference = np.r_[1e-2, 1e-2, np.full(len(lower) - 2, 1e-6)]
        problem = Problem(
            self._objective, lower[self.used], upper[self.used], difference=difference[self.used], tolerance=1e-6
        )
        found = self.windows.minimise(problem, self._cold_starts, numbers)
        terms = self._terms(found.parameters)
        errors = self.kind.from_free(terms[:, _LEAN], terms[:, _WEIGHT])
        parameters = self._parameters(terms, numbers, np.column_stack(errors.constants()))
        first, mu, phi, constant, alpha, gamma, beta = parameters.T[:7]
        flat = self.windows.constant[numbers]
        return EgarchFits(
            np.where(flat, self.windows.values[self.windows.start[numbers]], mu),
            np.where(flat, 0, phi),
            constant + gamma * errors.mean_absolute(),
            *(alpha, gamma, beta, parameters[:, 11:], errors.skew, errors.shape, first, -found.value),
            np.where(flat, Status.CONSTANT_WINDOW, found.status).astype(np.int8),
        )

    def errors(self, fits: EgarchFits) -> Distribution:
        return self.kind(fits.skew, fits.shape)

    def next_log_variance(self, fits: EgarchFits, numbers: Indices, stop: Indices) -> Floats:
        """For day `stop[i]`, by running `fits[i]` on from the start of its window, which is `numbers[i]`."""
        errors = self.errors(fits)
        constant = fits.omega - fits.gamma * errors.mean_absolute()
        dynamics = (fits.first, fits.mu, fits.phi, constant, fits.alpha, fits.gamma, fits.beta)
        parameters = np.column_stack([*dynamics, *errors.constants()[:4], fits.slopes])
        start = self.windows.start[numbers]
        state = egarch_likelihood(parameters, self.caps[numbers], start, stop, self.days, self.name).state
        return np.where(fits.status == Status.CONSTANT_WINDOW, -np.inf, state)

    def _cold_starts(self, numbers: Indices) -> Floats:
        starts = np.zeros((len(_COLD_STARTS), len(numbers), 8 + self.caps.shape[2]))
        starts[..., _MU] = self.moments[numbers, 0] / self.scale[numbers]
        starts[..., [_LEAN, _WEIGHT]] = self.kind.usual
        if self.static:
            starts = starts[:1]
        else:
            starts[..., [_MEMORY, _BETA]] = np.array(_COLD_STARTS)[:, None]
        shift = 2 * np.log(self.deviation[numbers] / self.scale[numbers])
        starts[..., _LEVEL] = (1 - starts[..., _BETA]) * shift
        return starts[..., self.used]

    def _terms(self, point: Floats) -> Floats:
        terms = np.zeros((len(point), 8 + self.caps.shape[2]))
        terms[:, self.used] = point
        return terms

    def _parameters(self, terms: Floats, numbers: Indices, constants: Floats) -> Floats:
        """The likelihood's parameters, from the optimiser's terms in standard units."""
        mu, phi, level, alpha, memory, beta = terms.T[:6]
        gamma = 2 * (beta - memory) / _USUAL_SIZE
        scale, slopes = self.scale[numbers], terms[:, 8:] / self.x_scale[numbers]
        constant = level - _USUAL_SIZE * gamma + (1 - beta) * 2 * np.log(scale)
        constant -= np.einsum("mk,mk->m", slopes, self.x_mean[numbers])
        first = constant if self.static else self._first(mu * scale, phi, numbers)[0]
        return np.column_stack([first, mu * scale, phi, constant, alpha, gamma, beta, constants[:, :4], slopes])

    def _first(self, mu: Floats, phi: Floats, numbers: Indices) -> tuple[Floats, Floats, Floats]:
        """The log of the mean squared residual, and its derivatives in mu and phi."""
        r, before, square, product, before_square = self.moments[numbers].T
        residual, with_before = r - mu - phi * before, product - mu * before - phi * before_square
        mean = np.maximum(square - mu * r - phi * product - mu * residual - phi * with_before, 1e-14 * square + 1e-300)
        return np.log(mean), -2 * residual / mean, -2 * with_before / mean

    def _objective(self, point: Floats, numbers: Indices) -> tuple[Floats, Floats]:
        terms, start, stop = self._terms(point), self.windows.start[numbers], self.windows.stop[numbers]
        constants, by_free = self.kind.constants_and_slopes(terms[:, _LEAN : _WEIGHT + 1])
        parameters = self._parameters(terms, numbers, constants)
        loss, by, _ = egarch_likelihood(parameters, self.caps[numbers], start, stop, self.days, self.name)

        gradient, scale = np.empty_like(terms), self.scale[numbers]
        gradient[:, :6] = by[:, 1:7]
        if self.static:
            gradient[:, _LEVEL] += by[:, 0]
        else:
            gradient[:, :2] += by[:, :1] * np.column_stack(self._first(parameters[:, 1], parameters[:, 2], numbers)[1:])
        by_level = gradient[:, _LEVEL]
        gradient[:, _MU] *= scale
        gradient[:, _MEMORY] = 2 * (by_level - by[:, 5] / _USUAL_SIZE)
        gradient[:, _BETA] -= 2 * np.log(scale) * by_level + gradient[:, _MEMORY]
        gradient[:, 6:8] = np.einsum("mfc,mc->mf", by_free, np.column_stack([by[:, 7:11], start - stop]))
        gradient[:, 8:] = (by[:, 11:] - by_level[:, None] * self.x_mean[numbers]) / self.x_scale[numbers]
        value = loss - (stop - start) * constants[:, 4]
        refused = self.windows.constant[numbers] | (value / (stop - start) > np.log(self.deviation[numbers]) + _ABSURD)
        return np.where(refused, np.nan, value), gradient[:, self.used]
