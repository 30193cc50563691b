"""Holt-Winters smoothing with a linear trend and an additive or multiplicative season.

The recursions are those of Hyndman and Athanasopoulos (2014, section 7.5), as in statsmodels. Least squares chooses
the three smoothing weights together with the initial level, trend and seasons.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import kernel, pad
from volkernels.core.fusing import fused
from volkernels.core.loops import LOOP_OPTIONS
from volkernels.core.newton import Floats
from volkernels.core.objective import Objective
from volkernels.core.optimiser import Fits, Problem, minimise, minimise_rolling
from volkernels.core.stacking import Stack, checked_series, over_windows
from volkernels.core.status import Status
from volkernels.series.smoothing import smooth

Seasonality = Literal["auto", "additive", "multiplicative"]

SHORT_WINDOW = 250
"""A window of fewer days is searched from several starts of its own, at several times the cost."""

# Level, trend, and the season's share of 1 - level: a wandering series, a smooth one, and a noisy one.
_COLD_WEIGHTS = np.array([[0.8, 0.0, 0.0], [0.95, 0.7, 0.1], [0.3, 0.05, 0.2]])
_SMOOTHEST = np.array([1.0, 1.0, 0.0])  # it takes the second's place where it begins best of all
_HOPELESS = 10  # a start with this many times the squared error of another is not followed
# The optima that a warm start misses: a fixed line, two levels that their trend leads, and two smooth series.
_FRESH_WEIGHTS = np.array([[0.0, 0.0, 0.0], [0.1, 1.0, 0.0], [0.5, 1.0, 0.0], [1.0, 1.0, 0.0], [0.95, 0.7, 0.1]])
_MOVING_SEASON = 0.1
_FIXED = 1e-12  # a step to the bound may stop short of it by rounding
_WITHIN_REACH = 4.0  # the log-likelihood that refitting the other terms might make up
_RETURNING_STEPS = 2
_EXACT = 1e-12  # keeps the logarithm finite where the model fits without error

_LANES = 32

_smooth_once = kernel()(smooth)


class Smoothed(NamedTuple):
    forecast: Float[np.ndarray, "... steps"]
    squared_error: Float[np.ndarray, "..."]
    """The sum of the window's squared one-day errors."""


class HoltWintersFits(NamedTuple):
    forecast: Float[np.ndarray, "windows steps"]
    squared_error: Float[np.ndarray, " windows"]
    weights: Float[np.ndarray, "windows 3"]
    """Of the level, the trend and the season: alpha, beta and gamma."""
    initial: Float[np.ndarray, "windows states"]
    """The level and the trend before the window, then the seasons of its first `period` days."""
    multiplicative: Bool[np.ndarray, " windows"]
    status: Int[np.ndarray, " windows"]


class _Windows(NamedTuple):
    stack: Stack
    unit: Float[np.ndarray, " windows"]
    """A typical day's change."""
    size: Float[np.ndarray, " windows"]
    """A typical value."""

    @classmethod
    def of(cls, stack: Stack) -> "_Windows":
        values, changes = stack.values, np.zeros_like(stack.values)
        np.subtract(values[:, 1:], values[:, :-1], out=changes[:, :-1])
        changes[np.arange(len(values)), stack.days - 1] = 0
        unit = np.sqrt(np.einsum("wt,wt->w", changes, changes) / stack.days)
        size = np.abs(values, out=changes).sum(axis=1) / stack.days + 1e-100
        # Rows a power of two apart would evict each other from the cache while they are transposed.
        stack = stack._replace(values=pad(values, len(values), values.shape[1] + 8))
        return cls(stack, np.maximum(unit, 1e-8 * size), size)


def holt_winters(
    series: ArrayLike, weights: ArrayLike, initial: ArrayLike, steps: int, multiplicative: bool = False
) -> Smoothed:
    """Smooth one series at given parameters, which are laid out as in `HoltWintersFits`."""
    values, given, states = checked_series(series), np.asarray(weights, float), np.asarray(initial, float)
    if given.shape != (3,) or states.ndim != 1 or len(states) < 3:
        raise ValueError("weights must hold alpha, beta and gamma, and initial a level, a trend and every season")
    stack = Stack.of(values, np.array([0]), np.array([len(values)]))
    squared_error, final, _ = _smooth_once(stack.values.T, stack.days, given[:, None], states[:, None], multiplicative)
    forecast = _continued(np.asarray(final).T, multiplicative, steps)
    return Smoothed(forecast[0], np.asarray(squared_error)[0])


def rolling_holt_winters(
    series: ArrayLike,
    start: ArrayLike,
    stop: ArrayLike,
    steps: int,
    period: int = 5,
    seasonality: Seasonality = "auto",
    wanted: ArrayLike | None = None,
) -> HoltWintersFits:
    """Fit each window `series[start[i]:stop[i]]`, and forecast the `steps` days after it.

    `auto` takes the season with the lower error, where the window is positive. A period of 1 has no season.
    """

    def fit(stack: Stack, rows: NDArray[np.int64]) -> HoltWintersFits:
        return fit_stack(stack, rows, steps, period, seasonality)

    return over_windows(fit, series, start, stop, wanted, shortest_window(period))


def shortest_window(period: int) -> int:
    return 2 * period + 5


def fit_stack(
    stack: Stack, rows: NDArray[np.int64], steps: int, period: int, seasonality: Seasonality
) -> HoltWintersFits:
    """Fit the `rows` of a stack of consecutive windows. One that is not positive gets an additive season."""
    if period < 1 or seasonality not in ("auto", "additive", "multiplicative"):
        raise ValueError(
            f"period must be from 1 up, seasonality auto, additive or multiplicative: not {period}, {seasonality}"
        )
    positive = np.count_nonzero(stack.values > 0, axis=1) == stack.days
    scaled = positive[rows] & (period > 1) & (seasonality != "additive")
    windows = _Windows.of(stack)
    fits = _fit_season(windows, rows, steps, period, multiplicative=False)
    if scaled.any():
        rival = _fit_season(windows, rows[scaled], steps, period, multiplicative=True)
        # The margin settles a tie, as where there is no season to find, in the same way every time.
        beaten = np.inf if seasonality == "multiplicative" else fits.squared_error[scaled] * (1 - 1e-9)
        wins = (rival.squared_error < beaten) & (rival.status != Status.FAILED)
        for field, values in zip(fits, rival, strict=True):
            field[np.flatnonzero(scaled)[wins]] = values[wins]
    flat = stack.flat[rows]
    fits.forecast[flat], fits.status[flat] = stack.values[rows[flat], :1], Status.CONSTANT_WINDOW
    return fits


def _fit_season(
    windows: _Windows, rows: NDArray[np.int64], steps: int, period: int, multiplicative: bool
) -> HoltWintersFits:
    def cold_starts(numbers: NDArray[np.int64]) -> Floats:
        weights = np.vstack([_COLD_WEIGHTS, _SMOOTHEST]) * [1, 1, period > 1]
        starts = np.repeat(np.pad(weights, ((0, 0), (0, period + 1)))[:, None], len(numbers), axis=1)
        values = objective(np.concatenate(starts), np.tile(numbers, len(starts)))[0].reshape(len(starts), -1)
        least = np.fmin.reduce(values)
        smoothest = values[-1] == least
        starts[1, smoothest], values[1, smoothest] = starts[-1, smoothest], least[smoothest]
        starts[values > least + windows.stack.days[numbers] / 2 * np.log(_HOPELESS)] = np.nan
        return starts[:-1]

    bytes_per_window = 48 * windows.stack.values.shape[1]
    objective = Objective(_objective, windows, np.array(multiplicative), _LANES, bytes_per_window)
    lower, upper = np.r_[0, 0, 0, [-np.inf] * (period + 1)], np.r_[1, 1, period > 1, [np.inf] * (period + 1)]
    problem = Problem(objective, lower, upper, difference=1e-6, max_steps=75 + 5 * period)
    fits = minimise_rolling(problem, cold_starts, rows)
    if period > 1:
        _try_other_season(problem, fits, rows)
    _try_afresh(problem, fits, rows, np.flatnonzero(windows.stack.days[rows] < SHORT_WINDOW))
    squared_error, weights, initial, final = np.split(objective(fits.parameters, rows)[2], [1, 4, 6 + period], axis=1)
    forecast, kinds = _continued(final, multiplicative, steps), np.full(len(rows), multiplicative)
    return HoltWintersFits(forecast, squared_error[:, 0], weights, initial, kinds, fits.status)


def _try_other_season(problem: Problem, fits: Fits, rows: NDArray[np.int64]) -> None:
    """A fixed season and a slowly moving one are often both optima, and a warm start stays with its neighbour's."""
    start = fits.parameters.copy()
    start[:, 2] = np.where(start[:, 2] > 0, 0, _MOVING_SEASON)
    tried = np.flatnonzero((start[:, 0] < 1) & (fits.status == Status.OK))
    if len(tried):
        tried = tried[problem.objective(start[tried], rows[tried])[0] < fits.value[tried] + _WITHIN_REACH]
    # Most searches are back at the fixed season within a step or two, and would only find the same fit again.
    begun = minimise(problem._replace(max_steps=_RETURNING_STEPS), start[tried], rows[tried], fits.curvature[tried])
    tried = tried[(begun.parameters[:, 2] > _FIXED) | (fits.parameters[tried, 2] > 0)]
    _keep_better(fits, tried, minimise(problem, start[tried], rows[tried], fits.curvature[tried]))


def _try_afresh(problem: Problem, fits: Fits, rows: NDArray[np.int64], tried: NDArray[np.intp]) -> None:
    """A short window has several optima, and one day can change which is best, so its neighbour's is not enough."""
    starts = np.pad(_FRESH_WEIGHTS, ((0, 0), (0, fits.parameters.shape[1] - 3)))
    found = minimise(problem, np.repeat(starts, len(tried), axis=0), np.tile(rows[tried], len(starts)))
    for own in np.split(np.arange(len(found.value)), len(starts)):
        _keep_better(fits, tried, found.take(own))


def _keep_better(fits: Fits, tried: NDArray[np.intp], other: Fits) -> None:
    better = (other.value < fits.value[tried] - 1e-6) & (other.status == Status.OK)
    fits.put(tried[better], other.take(better))


def _continued(final: Floats, multiplicative: bool, steps: int) -> Floats:
    """Forecasts from the states on each window's last day."""
    ahead = np.arange(steps)
    line, season = final[:, :1] + (ahead + 1) * final[:, 1:2], final[:, 2 + ahead % (final.shape[1] - 2)]
    return line * season if multiplicative else line + season


def _parameters(point: Array, windows: _Windows, multiplicative: Array) -> tuple[Array, Array]:
    """The weights and initial states from the optimiser's terms, which change little from one window to the next.

    Those are alpha, beta, gamma / (1 - alpha) and, in units of a typical day's change, the first day's error, the
    trend, and all seasons but one. Seasons are counted from the series' first day, not the window's. On a smooth series
    alpha and beta are 1, and the best trend is the window's first change. Near there alone, it is measured from that.
    """
    (stack, unit, size), (alpha, beta, share, error, trend), free = windows, point.T[:5], point.T[5:]
    period = len(free) + 1
    phases = jax.lax.rem(jnp.arange(period)[:, None] + stack.start, period)
    seasons = unit * jnp.take_along_axis(jnp.vstack([free, -free.sum(axis=0)]), phases, axis=0, mode="clip")
    seasons = jnp.where(multiplicative, 1 + seasons / size, seasons)
    first, second = (
        (stack.values[:, day] - jnp.where(multiplicative, 0, season)) / jnp.where(multiplicative, season, 1)
        for day, season in enumerate((seasons[0], seasons[1 % period]))
    )
    trend = (alpha * beta) ** 16 * (second - first) + unit * trend
    return jnp.stack([alpha, beta, share * (1 - alpha)]), jnp.vstack([first - trend - unit * error, trend, seasons])


@kernel(options=LOOP_OPTIONS)
def _objective(point: Array, windows: _Windows, multiplicative: Array) -> tuple[Array, Array, Array]:
    """The concentrated negative log-likelihood, its gradient, and the squared error, weights and states at `point`."""
    stack, unit, _ = windows
    (weights, initial), pull_back = jax.vjp(lambda at: _parameters(at, windows, multiplicative), point)
    squared_error, final, slopes = fused(smooth)(stack.values.T, stack.days, weights, initial, multiplicative)
    floored = squared_error / unit**2 + _EXACT * stack.days
    gradient = pull_back(slopes)[0] * (stack.days / 2 / floored / unit**2)[:, None]
    return stack.days / 2 * jnp.log(floored), gradient, jnp.vstack([squared_error, weights, initial, final]).T
