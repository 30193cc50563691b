"""The optimiser that every likelihood and nonlinear least-squares fit shares: BFGS in a box, many windows at once.

This module says which windows start where. `search` has the rules of one search, which `host_search` follows on a CPU
and `device_search` on a GPU.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkernels.core.device_search import search_on_device
from volkernels.core.host_search import search_on_host
from volkernels.core.layout import current_layout
from volkernels.core.newton import Floats
from volkernels.core.objective import Indices as Indices
from volkernels.core.objective import Objective
from volkernels.core.objective import in_batches as in_batches
from volkernels.core.objective import lanes as lanes
from volkernels.core.search import Limits
from volkernels.core.status import Status

STRIDES = (64, 8, 1)
"""Every 64th window starts cold, every 8th from the last of those, and the rest from the last 8th."""


class Problem(NamedTuple):
    """What to minimise. Parameters should be of order one, and the value on the scale of a summed negative
    log-likelihood: for least squares, `rows / 2 * log(sum of squares)`."""

    objective: Callable[[Floats, Indices], tuple[Floats, Floats]]
    """Parameters (m, k) and window numbers (m,) to values (m,) and gradients (m, k). NaN or infinity is a refusal.

    Only an `Objective` can be searched on a GPU. Any other function is called from the host on every step.
    """
    lower: ArrayLike
    upper: ArrayLike
    curvature: Callable[[Floats, Indices], Floats] | None = None
    """An exact, Gauss-Newton or BHHH Hessian (m, k, k). Without one here or in the objective, gradients are
    differenced. One given here keeps the search on the host."""
    difference: ArrayLike = 1e-5
    """The step for that differencing, by parameter. A wide one sees past small kinks."""
    tolerance: float = 1e-8
    """A fit has converged when a full step promises to lower the value by less than this."""
    max_steps: int = 300


class Fits(NamedTuple):
    parameters: Floats
    value: Floats
    curvature: Floats
    """The Hessian as last measured: a warm start for a neighbouring window."""
    status: NDArray[np.int8]
    """OK, NOT_CONVERGED with the best point found, or FAILED where the objective refused the start."""

    def take(self, rows: NDArray[Any]) -> "Fits":
        return Fits(*(field[rows] for field in self))

    def put(self, rows: NDArray[Any], fits: "Fits") -> None:
        self.parameters[rows], self.value[rows], self.curvature[rows], self.status[rows] = fits


_Searcher = Callable[[Floats, Indices, Floats | None], Fits]


def minimise(
    problem: Problem, start: ArrayLike, windows: ArrayLike | None = None, curvature: Floats | None = None
) -> Fits:
    """Minimise each of `windows` (by default 0, 1, ...) from its row of `start` and, if given, of `curvature`."""
    point = np.clip(np.asarray(start, float), problem.lower, problem.upper)
    if point.ndim != 2:
        raise ValueError(f"start must have a row for each window and a column for each parameter, not {point.shape}")
    numbers = np.arange(len(point)) if windows is None else np.asarray(windows)
    if numbers.shape != (len(point),):
        raise ValueError(f"windows must hold one number for each of the {len(point)} rows of start")
    if not len(point):
        return Fits(point, np.empty(0), np.empty((0, *point.shape[1:] * 2)), np.empty(0, np.int8))
    objective, hessian = problem.objective, problem.curvature
    by_parameter = (
        np.full(point.shape[1], given, float) for given in (problem.lower, problem.upper, problem.difference)
    )
    limits = Limits._make([*by_parameter, float(problem.tolerance), int(problem.max_steps)])
    if isinstance(objective, Objective) and not hessian:
        if current_layout().wide:
            return Fits(*search_on_device(objective, limits, point, numbers, curvature))
        hessian = functools.partial(objective.call, objective.curvature) if objective.curvature else None
    # Trial points far from the optimum overflow; the search treats them as refused.
    with np.errstate(all="ignore"):
        return Fits(*search_on_host(objective, hessian, limits, point, numbers, curvature))


def minimise_rolling(
    problem: Problem, cold_starts: Callable[[Indices], Floats], wanted: ArrayLike, strides: tuple[int, ...] = STRIDES
) -> Fits:
    """Fit the `wanted` windows of a sequence numbered 0, 1, ..., most of them from an earlier neighbour's optimum.

    The neighbour depends on the window's number alone, and is fitted whether wanted or not. So even with several
    optima, a fit does not depend on later windows, on which others are wanted, or on the layout.
    `cold_starts` gives one start for each window (m, k), or several (starts, m, k) of which the best is kept.
    """
    return _rolling(functools.partial(minimise, problem), cold_starts, wanted, strides)


def minimise_branches(
    problem: Problem, cold_starts: Callable[[Indices], Floats], wanted: ArrayLike, strides: tuple[int, ...] = (16, 4, 1)
) -> Fits:
    """`minimise_rolling` from each of several cold starts on its own, keeping the best for each window.

    It costs several times as much, and notices on the very day when one local optimum overtakes another.
    """
    wanted = np.asarray(wanted, np.int64)
    count, period = len(cold_starts(wanted[:1])), (wanted.max() // strides[0] + 1) * strides[0]

    # The branches are laid end to end as one longer sequence, so that they share their batches.
    def search(start: Floats, windows: Indices, curvature: Floats | None) -> Fits:
        return minimise(problem, start, windows % period, curvature)

    def starts(windows: Indices) -> Floats:
        return cold_starts(windows % period)[windows // period, np.arange(len(windows))]

    fits = _rolling(search, starts, (wanted + period * np.arange(count)[:, None]).ravel(), strides)
    return _best_of(fits, len(wanted))


def _rolling(
    search: _Searcher, cold_starts: Callable[[Indices], Floats], wanted: ArrayLike, strides: tuple[int, ...]
) -> Fits:
    wanted = np.asarray(wanted, np.int64)
    if strides[-1] != 1 or not len(wanted):
        raise ValueError("strides must end in 1, and at least one window must be wanted")
    numbers = np.unique(wanted - wanted % strides[0])
    fits = _from_cold(search, cold_starts, numbers)
    for coarse, fine in zip(strides, strides[1:], strict=False):
        finer = np.union1d(numbers, wanted - wanted % fine)
        fits, numbers = fits.take(np.searchsorted(numbers, finer - finer % coarse)), finer
        new = np.flatnonzero(numbers % coarse)
        fits.put(new, search(fits.parameters[new], numbers[new], fits.curvature[new]))
        stuck = new[fits.status[new] != Status.OK]
        if len(stuck):
            fits.put(stuck, _better(fits.take(stuck), _from_cold(search, cold_starts, numbers[stuck])))
    return fits.take(np.searchsorted(numbers, wanted))


def _from_cold(search: _Searcher, cold_starts: Callable[[Indices], Floats], windows: Indices) -> Fits:
    starts = np.asarray(cold_starts(windows))
    starts = starts.reshape(-1, starts.shape[-1])
    return _best_of(search(starts, np.resize(windows, len(starts)), None), len(windows))


def _best_of(tries: Fits, windows: int) -> Fits:
    return functools.reduce(_better, map(tries.take, np.arange(len(tries.value)).reshape(-1, windows)))


def _better(first: Fits, second: Fits) -> Fits:
    """Row by row, the lower value. The margins keep a converged fit, and then the first, where the two all but tie."""
    scores = [fits.value + 1e-3 * (fits.status != Status.OK) for fits in (first, second)]
    wins = scores[1] < scores[0] - 1e-6
    first.put(wins, second.take(wins))
    return first
