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

from volkernels.core.compiling import kernel
from volkernels.core.fusing import fused
from volkernels.core.newton import Floats
from volkernels.core.optimiser import Fits, Problem, in_batches, lanes, minimise, minimise_rolling
from volkernels.core.stacking import Stack, checked_series, over_windows
from volkernels.core.status import Status
from volkernels.series.smoothing import smooth

Seasonality = Literal["auto", "additive", "multiplicative"]

# Level, trend, and the season's share of 1 - level: a wandering series, a smooth one, and a noisy one.
_COLD_WEIGHTS = np.array([[0.8, 0.0, 0.0], [0.95, 0.7, 0.1], [0.3, 0.05, 0.2]])
_MOVING_SEASON = 0.1
_WITHIN_REACH = 4.0  # the log-likelihood that refitting the other terms might make up
_EXACT = 1e-12  # keeps the logarithm finite where the model fits without error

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


def holt_winters(
    series: ArrayLike, weights: ArrayLike, initial: ArrayLike, steps: int, multiplicative: bool = False
) -> Smoothed:
    """Smooth one series at given parameters, which are laid out as in `HoltWintersFits`."""
    values, given, states = checked_series(series), np.asarray(weights, float), np.asarray(initial, float)
    if given.shape != (3,) or states.ndim != 1 or len(states) < 3:
        raise ValueError("weights must hold alpha, beta and gamma, and initial a level, a trend and every season")
    stack = Stack.of(values, np.array([0]), np.array([len(values)]))
    squared_error, final, _ = _smooth_once(stack.values.T, stack.days, given[:, None], states[:, None], multiplicative)
    forecast = _continued(stack.days, np.asarray(final).T, multiplicative, steps)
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
    fits = _fit_season(stack, rows, steps, period, multiplicative=False)
    if scaled.any():
        rival = _fit_season(stack, rows[scaled], steps, period, multiplicative=True)
        # The margin settles a tie, as where there is no season to find, in the same way every time.
        beaten = np.inf if seasonality == "multiplicative" else fits.squared_error[scaled] * (1 - 1e-9)
        wins = (rival.squared_error < beaten) & (rival.status != Status.FAILED)
        for field, values in zip(fits, rival, strict=True):
            field[np.flatnonzero(scaled)[wins]] = values[wins]
    flat = stack.flat[rows]
    fits.forecast[flat], fits.status[flat] = stack.values[rows[flat], :1], Status.CONSTANT_WINDOW
    return fits


def _fit_season(
    stack: Stack, rows: NDArray[np.int64], steps: int, period: int, multiplicative: bool
) -> HoltWintersFits:
    changes = np.diff(stack.values) * stack.inside[:, 1:]
    size = np.abs(stack.values).sum(axis=1) / stack.days + 1e-100
    unit = np.maximum(np.sqrt(np.einsum("wt,wt->w", changes, changes) / stack.days), 1e-8 * size)

    def one_batch(point: Floats, batch: NDArray[np.int64]) -> tuple[Array, ...]:
        return _objective(point, stack.take(batch), unit[batch], size[batch], multiplicative)

    def cold_starts(windows: NDArray[np.int64]) -> Floats:
        return np.repeat(np.pad(_COLD_WEIGHTS, ((0, 0), (0, period + 1)))[:, None], len(windows), axis=1)

    evaluate = in_batches(one_batch, lanes(48 * stack.values.shape[1], 32))
    lower, upper = np.r_[0, 0, 0, [-np.inf] * (period + 1)], np.r_[1, 1, period > 1, [np.inf] * (period + 1)]
    problem = Problem(
        lambda point, windows: evaluate(point, windows)[:2], lower, upper, difference=1e-6, max_steps=75 + 5 * period
    )
    fits = minimise_rolling(problem, cold_starts, rows)
    if period > 1:
        _try_other_season(problem, fits, rows)
    *_, squared_error, weights, initial, final = evaluate(fits.parameters, rows)
    forecast = _continued(stack.days[rows], final, multiplicative, steps)
    return HoltWintersFits(forecast, squared_error, weights, initial, np.full(len(rows), multiplicative), fits.status)


def _try_other_season(problem: Problem, fits: Fits, rows: NDArray[np.int64]) -> None:
    """A fixed season and a slowly moving one are often both optima, and a warm start stays with its neighbour's."""
    start = fits.parameters.copy()
    start[:, 2] = np.where(start[:, 2] > 0, 0, _MOVING_SEASON)
    near = problem.objective(start, rows)[0] < fits.value + _WITHIN_REACH
    tried = np.flatnonzero(near & (start[:, 0] < 1) & (fits.status == Status.OK))
    other = minimise(problem, start[tried], rows[tried], fits.curvature[tried])
    better = (other.value < fits.value[tried] - 1e-6) & (other.status == Status.OK)
    fits.put(tried[better], other.take(better))


def _continued(days: NDArray[np.int64], final: Floats, multiplicative: bool, steps: int) -> Floats:
    """Forecasts from the states on each window's last day."""
    ahead = np.arange(steps)
    line = final[:, :1] + (ahead + 1) * final[:, 1:2]
    season = np.take_along_axis(final[:, 2:], (days[:, None] + ahead) % (final.shape[1] - 2), axis=1)
    return line * season if multiplicative else line + season


def _parameters(point: Array, stack: Stack, unit: Array, size: Array, multiplicative: Array) -> tuple[Array, Array]:
    """The weights and initial states from the optimiser's terms, which change little from one window to the next.

    Those are alpha, beta, gamma / (1 - alpha) and, in units of a typical day's change, the level's distance from the
    first value, the trend, and all seasons but one. Seasons are counted from the series' first day, not the window's.
    """
    (alpha, beta, share, distance, trend), free = point.T[:5], point.T[5:]
    period = len(free) + 1
    phases = (jnp.arange(period)[:, None] + stack.start) % period
    seasons = unit * jnp.take_along_axis(jnp.vstack([free, -free.sum(axis=0)]), phases, axis=0)
    level = stack.values[:, 0] - seasons[0] + unit * distance
    seasons = jnp.where(multiplicative, 1 + seasons / size, seasons)
    return jnp.stack([alpha, beta, share * (1 - alpha)]), jnp.vstack([level, unit * trend, seasons])


@kernel()
def _objective(point: Array, stack: Stack, unit: Array, size: Array, multiplicative: Array) -> tuple[Array, ...]:
    """The concentrated negative log-likelihood and its gradient, then the fit at `point`."""
    (weights, initial), pull_back = jax.vjp(lambda at: _parameters(at, stack, unit, size, multiplicative), point)
    squared_error, final, slopes = fused(smooth)(stack.values.T, stack.days, weights, initial, multiplicative)
    floored = squared_error / unit**2 + _EXACT * stack.days
    gradient = pull_back(slopes)[0] * (stack.days / 2 / floored / unit**2)[:, None]
    return stack.days / 2 * jnp.log(floored), gradient, squared_error, weights.T, initial.T, final.T
