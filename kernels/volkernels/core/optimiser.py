"""The optimiser that every likelihood and nonlinear least-squares fit shares: BFGS in a box, many windows at once.

Only the objective is compiled. The loop around it runs on the host, so it costs no compilation, a window that has
converged costs nothing more, and a CUDA objective can stand behind it as well as a JAX one.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkernels.core.layout import current_layout
from volkernels.core.newton import Floats, bfgs_update, boxed_newton_step, positive_definite
from volkernels.core.status import Status

Indices = NDArray[np.int64]

STRIDES = (64, 8, 1)
"""Every 64th window starts cold, every 8th from the last of those, and the rest from the last 8th."""

_STALE_GAIN = 0.5  # a fall in value that leaves the neighbourhood in which the curvature was measured
_STEPS_PER_CURVATURE = 12
_SUFFICIENT_DECREASE = 1e-4


class Problem(NamedTuple):
    """What to minimise. Parameters should be of order one, and the value on the scale of a summed negative
    log-likelihood: for least squares, `rows / 2 * log(sum of squares)`."""

    objective: Callable[[Floats, Indices], tuple[Floats, Floats]]
    """Parameters (m, k) and window numbers (m,) to values (m,) and gradients (m, k). NaN or infinity is a refusal."""
    lower: ArrayLike
    upper: ArrayLike
    curvature: Callable[[Floats, Indices], Floats] | None = None
    """An exact, Gauss-Newton or BHHH Hessian (m, k, k). Without one, gradients are differenced."""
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


def lanes(bytes_per_window: int, narrowest: int = 32) -> int:
    """How many windows one call of a compiled objective should take under the current layout."""
    layout = current_layout()
    return layout.batch(bytes_per_window, max(narrowest, layout.chains))


def in_batches(function: Callable[..., Any], size: int) -> Callable[..., Any]:
    """Make `function`, which is compiled for exactly `size` rows of each argument, take any positive number of rows.

    It may return an array or a tuple of arrays, with the rows on the first axis.
    """

    def batched(*arguments: NDArray[Any]) -> Any:
        count = len(arguments[0])
        rows = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
        results = [function(*(argument[batch] for argument in arguments)) for batch in rows]
        if isinstance(results[0], tuple):
            return tuple(np.concatenate(parts)[:count] for parts in zip(*results, strict=True))
        return np.concatenate(results)[:count]

    return batched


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
    # Trial points far from the optimum overflow; the search treats them as refused.
    with np.errstate(all="ignore"):
        return _Search(problem, point, numbers, curvature).run()


def minimise_rolling(
    problem: Problem, cold_starts: Callable[[Indices], Floats], wanted: ArrayLike, strides: tuple[int, ...] = STRIDES
) -> Fits:
    """Fit the `wanted` windows of a sequence numbered 0, 1, ..., most of them from an earlier neighbour's optimum.

    The neighbour depends on the window's number alone, and is fitted whether wanted or not. So even with several
    optima, a fit does not depend on later windows, on which others are wanted, or on the layout.
    `cold_starts` gives one start for each window (m, k), or several (starts, m, k) of which the best is kept.
    """
    wanted = np.asarray(wanted, np.int64)
    if strides[-1] != 1 or not len(wanted):
        raise ValueError("strides must end in 1, and at least one window must be wanted")
    numbers = np.unique(wanted - wanted % strides[0])
    fits = _from_cold(problem, cold_starts, numbers)
    for coarse, fine in zip(strides, strides[1:], strict=False):
        finer = np.union1d(numbers, wanted - wanted % fine)
        fits, numbers = fits.take(np.searchsorted(numbers, finer - finer % coarse)), finer
        new = np.flatnonzero(numbers % coarse)
        fits.put(new, minimise(problem, fits.parameters[new], numbers[new], fits.curvature[new]))
        stuck = new[fits.status[new] != Status.OK]
        if len(stuck):
            fits.put(stuck, _better(fits.take(stuck), _from_cold(problem, cold_starts, numbers[stuck])))
    return fits.take(np.searchsorted(numbers, wanted))


def minimise_branches(
    problem: Problem, cold_starts: Callable[[Indices], Floats], wanted: ArrayLike, strides: tuple[int, ...] = (16, 4, 1)
) -> Fits:
    """`minimise_rolling` from each of several cold starts on its own, keeping the best for each window.

    It costs several times as much, and notices on the very day when one local optimum overtakes another.
    """
    wanted = np.asarray(wanted, np.int64)
    count, period = len(cold_starts(wanted[:1])), (wanted.max() // strides[0] + 1) * strides[0]

    # The branches are laid end to end as one longer sequence, so that they share their batches.
    def folded(function: Callable[[Floats, Indices], Any]) -> Callable[[Floats, Indices], Any]:
        return lambda point, windows: function(point, windows % period)

    def starts(windows: Indices) -> Floats:
        return cold_starts(windows % period)[windows // period, np.arange(len(windows))]

    curvature = folded(problem.curvature) if problem.curvature else None
    unfolded = problem._replace(objective=folded(problem.objective), curvature=curvature)
    fits = minimise_rolling(unfolded, starts, (wanted + period * np.arange(count)[:, None]).ravel(), strides)
    return _best_of(fits, len(wanted))


def _from_cold(problem: Problem, cold_starts: Callable[[Indices], Floats], windows: Indices) -> Fits:
    starts = np.asarray(cold_starts(windows))
    starts = starts.reshape(-1, starts.shape[-1])
    return _best_of(minimise(problem, starts, np.resize(windows, len(starts))), len(windows))


def _best_of(tries: Fits, windows: int) -> Fits:
    return functools.reduce(_better, map(tries.take, np.arange(len(tries.value)).reshape(-1, windows)))


def _better(first: Fits, second: Fits) -> Fits:
    """Row by row, the lower value. The margins keep a converged fit, and then the first, where the two all but tie."""
    scores = [fits.value + 1e-3 * (fits.status != Status.OK) for fits in (first, second)]
    wins = scores[1] < scores[0] - 1e-6
    first.put(wins, second.take(wins))
    return first


class _Search:
    """The state of many independent minimisations. Each round tries one point for each that is still running."""

    def __init__(self, problem: Problem, point: Floats, windows: Indices, curvature: Floats | None) -> None:
        count, size = point.shape
        self.problem, self.point, self.windows = problem, point, windows
        self.lower, self.upper = (np.broadcast_to(bound, size) for bound in (problem.lower, problem.upper))
        self.value, self.gradient = self.evaluate(point, windows)
        self.running = np.isfinite(self.value)
        self.status = np.where(self.running, Status.NOT_CONVERGED, Status.FAILED).astype(np.int8)
        self.measured = np.tile(np.eye(size), (count, 1, 1)) if curvature is None else curvature.copy()
        self.hessian = self.measured.copy()
        self.value_when_measured = self.value.copy()
        self.age = np.zeros(count, int)
        self.length = np.ones(count)
        if curvature is None:
            self.measure(np.flatnonzero(self.running))

    def run(self) -> Fits:
        for _ in range(self.problem.max_steps):
            if not self.running.any():
                break
            self.advance(np.flatnonzero(self.running))
        return Fits(self.point, self.value, self.measured, self.status)

    def evaluate(self, point: Floats, windows: Indices) -> tuple[Floats, Floats]:
        if not len(point):
            return np.empty(0), np.empty_like(point)
        value, gradient = self.problem.objective(point, windows)
        accepted = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
        return np.where(accepted, value, np.inf), np.where(accepted[:, None], gradient, np.nan)

    def measure(self, rows: Indices) -> None:
        if not len(rows):
            return
        given = self.problem.curvature
        hessian = given(self.point[rows], self.windows[rows]) if given else self.differenced(rows)
        self.measured[rows] = self.hessian[rows] = positive_definite(hessian)
        self.value_when_measured[rows], self.age[rows], self.length[rows] = self.value[rows], 0, 1

    def differenced(self, rows: Indices) -> Floats:
        point, size = self.point[rows], self.point.shape[1]
        width = np.broadcast_to(self.problem.difference, size)
        shift = np.where(point + width > self.upper, -width, width)
        shifted = point[:, None] + shift[:, :, None] * np.eye(size)
        _, gradients = self.evaluate(shifted.reshape(-1, size), np.repeat(self.windows[rows], size))
        slopes = (gradients.reshape(-1, size, size) - self.gradient[rows, None]) / shift[:, :, None]
        # Each cross derivative is found twice. Trust the narrower step.
        weighted = slopes * (width / (width + width[:, None]))
        return weighted + weighted.transpose(0, 2, 1)

    def advance(self, rows: Indices) -> None:
        point = self.point[rows]
        step = boxed_newton_step(self.hessian[rows], self.gradient[rows], self.lower - point, self.upper - point)
        promise = -0.5 * np.einsum("mk,mk->m", self.gradient[rows], step)
        settled = promise * self.length[rows] < self.problem.tolerance
        stale = self.value_when_measured[rows] - self.value[rows] > _STALE_GAIN
        again = stale & (settled | (self.age[rows] >= _STEPS_PER_CURVATURE))
        self.measure(rows[again])
        ended = settled & ~again
        self.running[rows[ended]] = False
        # A search that ends far short of its promise has met a wall or noise, not a minimum.
        self.status[rows[ended & (promise < 1e-2)]] = Status.OK
        moving = ~settled & ~again
        self.attempt(rows[moving], step[moving])

    def attempt(self, rows: Indices, step: Floats) -> None:
        point, value, gradient = self.point[rows], self.value[rows], self.gradient[rows]
        reach = np.max(np.abs(step) / np.maximum(1, np.abs(point)), axis=1, initial=1)
        length = np.minimum(self.length[rows], 1 / reach)
        trial = np.clip(point + length[:, None] * step, self.lower, self.upper)
        trial_value, trial_gradient = self.evaluate(trial, self.windows[rows])
        slope, rise = np.einsum("mk,mk->m", gradient, trial - point), trial_value - value
        accepted = rise <= _SUFFICIENT_DECREASE * slope
        # A near miss shows the curvature too, and it is how the search learns to follow a kink.
        near = rise < _STALE_GAIN
        self.hessian[rows[near]] = bfgs_update(
            self.hessian[rows[near]], (trial - point)[near], (trial_gradient - gradient)[near]
        )
        parabola = np.clip(np.nan_to_num(-0.5 * slope / (rise - slope)), 0.1, 0.5)
        self.length[rows] = np.where(accepted, np.minimum(1, 4 * length), length * np.where(near, 0.7, parabola))
        self.age[rows] += accepted
        moved = rows[accepted]
        self.point[moved], self.value[moved] = trial[accepted], trial_value[accepted]
        self.gradient[moved] = trial_gradient[accepted]
