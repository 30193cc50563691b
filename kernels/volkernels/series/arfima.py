"""ARFIMA(k, d, l) with regressors, by conditional sum of squares:

    (1 - ar(L)) (1 - L)^d (y - mean - slopes'(x - mean of x)) = (1 + ma(L)) e.

The filters start at the window's first day, so the estimator holds on both sides of d = 0.5 (Hualde and Robinson 2011),
where exact and Whittle likelihoods stop. The means are the window's.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import kernel
from volkernels.core.fusing import fused
from volkernels.core.newton import Floats
from volkernels.core.optimiser import Fits, Problem, in_batches, lanes, minimise_rolling
from volkernels.core.stacking import Stack, checked_series, over_windows
from volkernels.core.status import Status
from volkernels.series.autoregression import iterate
from volkernels.series.fractional import fractional_weights

HIGHEST_ORDER = 3
SHORTEST_WINDOW = 30

_SETTLING_DAYS = 5  # the first errors mostly show how far from its mean the window began, and are not counted
_FILTER_TERMS = 1 + 2 * HIGHEST_ORDER
_UPPER = np.r_[1.49, [0.9999] * HIGHEST_ORDER, [0.999] * HIGHEST_ORDER]
_LOWER = np.r_[-0.49, -_UPPER[1:]]
# Persistence can come from d or from one or two autoregressive roots, and each has an optimum of its own.
_COLD_STARTS = np.array([[0.8, 0, 0, 0, 0, 0, 0], [0, 0.95, 0, 0, 0.2, 0, 0], [0.05, 0.99, -0.7, 0, 0.85, 0, 0]])
_EXACT = 1e-12  # keeps the logarithm finite where the model fits without error


class ArfimaFits(NamedTuple):
    forecast: Float[np.ndarray, "windows steps"]
    mean: Float[np.ndarray, " windows"]
    d: Float[np.ndarray, " windows"]
    ar: Float[np.ndarray, "windows k"]
    ma: Float[np.ndarray, "windows l"]
    slopes: Float[np.ndarray, "windows regressors"]
    variance: Float[np.ndarray, " windows"]
    bic: Float[np.ndarray, " windows"]
    status: Int[np.ndarray, " windows"]


def rolling_arfima(
    series: ArrayLike,
    start: ArrayLike,
    stop: ArrayLike,
    steps: int,
    order: tuple[int, int] = (0, 0),
    regressors: ArrayLike | None = None,
    wanted: ArrayLike | None = None,
) -> ArfimaFits:
    """Fit each window `series[start[i]:stop[i]]` with `order` = (k, l), and forecast the `steps` days after it.

    Row t of `regressors` explains day t, and there is one more row than days. So the first step of a forecast uses
    the row after the window, which must be known at its end. Later steps use the window's means.
    """
    columns, free = _checked_regressors(regressors, series), _free_terms([order])

    def fit(stack: Stack, rows: NDArray[np.int64]) -> ArfimaFits:
        fitting = _Fitting(stack, columns, np.repeat(free, len(stack.days), axis=0))
        fits = fitting.described(minimise_rolling(fitting.problem(), fitting.cold_starts, rows), rows, steps)
        return fits._replace(ar=fits.ar[:, : order[0]], ma=fits.ma[:, : order[1]])

    return over_windows(fit, series, start, stop, wanted, SHORTEST_WINDOW, bytes_per_day=96 + 24 * columns.shape[1])


def bic_by_order(
    series: ArrayLike, orders: Sequence[tuple[int, int]], regressors: ArrayLike | None = None
) -> Float[np.ndarray, " orders"]:
    """Schwarz's criterion for each of `orders` on the whole of `series`. The fits run side by side."""
    values, rows = checked_series(series), np.arange(len(orders))
    if len(values) < SHORTEST_WINDOW:
        raise ValueError(f"series must hold at least {SHORTEST_WINDOW} days, not {len(values)}")
    stack = Stack.of(values, np.zeros_like(rows), np.full_like(rows, len(values)))
    fitting = _Fitting(stack, _checked_regressors(regressors, values), _free_terms(orders))
    return fitting.described(minimise_rolling(fitting.problem(), fitting.cold_starts, rows, (1,)), rows, 1).bic


def _checked_regressors(regressors: ArrayLike | None, series: ArrayLike) -> Floats:
    rows = np.size(series) + 1
    columns = np.empty((rows, 0)) if regressors is None else np.asarray(regressors, float)
    if columns.ndim != 2 or len(columns) != rows or not np.isfinite(columns).all():
        raise ValueError(f"regressors must be a finite matrix of {rows} rows, one more than the series has days")
    return columns


def _free_terms(orders: Sequence[tuple[int, int]]) -> NDArray[np.bool_]:
    """For each order, which of the filter's terms it estimates. The others stay at zero."""
    for order in orders:
        if len(order) != 2 or not all(0 <= lags <= HIGHEST_ORDER for lags in order):
            raise ValueError(f"order must be (k, l), each from 0 to {HIGHEST_ORDER}, not {order}")
    lags = np.arange(HIGHEST_ORDER)
    return np.array([np.r_[True, lags < ar, lags < ma] for ar, ma in orders])


class _Fitting:
    """A stack in standard units. The optimiser's terms are d, the partial autocorrelations in use, and the slopes."""

    def __init__(self, stack: Stack, columns: Floats, free: NDArray[np.bool_]) -> None:
        self.stack, self.free, self.used = stack, free, np.flatnonzero(free.any(axis=0))
        self.y, self.mean, self.scale = _standardised(stack)
        self.x = np.empty((len(self.y), columns.shape[1], self.y.shape[1]))
        self.x_next, self.x_scale = np.empty((2, *self.x.shape[:2]))
        for which, column in enumerate(columns.T):
            self.x[:, which], mean, self.x_scale[:, which] = _standardised(Stack.of(column, stack.start, stack.days))
            self.x_next[:, which] = (column[stack.start + stack.days] - mean) / self.x_scale[:, which]
        self.width = lanes(256 * self.y.shape[1], 16)

    def problem(self) -> Problem:
        unbounded = np.full(self.x.shape[1], np.inf)
        lower, upper = np.r_[_LOWER[self.used], -unbounded], np.r_[_UPPER[self.used], unbounded]
        return Problem(self.objective, lower, upper, difference=1e-6, tolerance=1e-6)

    def cold_starts(self, windows: NDArray[np.int64]) -> Floats:
        starts = (_COLD_STARTS[: len(self.used), None] * self.free[windows])[..., self.used]
        return np.pad(starts, ((0, 0), (0, 0), (0, self.x.shape[1])))

    def unpacked(self, point: Floats, rows: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """The filter's terms and the slopes."""
        terms = np.zeros((len(point), _FILTER_TERMS))
        terms[:, self.used] = point[:, : len(self.used)]
        return terms * self.free[rows], point[:, len(self.used) :]

    def objective(self, point: Floats, rows: NDArray[np.int64]) -> tuple[Floats, Floats]:
        value, by_term, by_slope = in_batches(self.one_batch, self.width)(*self.unpacked(point, rows), rows)
        return value, np.column_stack([(by_term * self.free[rows])[:, self.used], by_slope])

    def one_batch(self, terms: Floats, slopes: Floats, rows: NDArray[np.int64]) -> tuple[Floats, Floats, Floats]:
        x, regressed = self.x[rows], bool(slopes.size)
        left = self.y[rows] - np.einsum("wr,wrt->wt", slopes, x) if regressed else self.y[rows]
        value, by_term, by_day = map(np.asarray, _objective(terms, left, self.stack.days[rows], regressed))
        return value, by_term, -np.einsum("wrt,wt->wr", x, by_day)

    def continued(self, terms: Floats, slopes: Floats, rows: NDArray[np.int64], steps: int) -> tuple[Floats, ...]:
        """Forecasts of what the regression leaves of the series, and the ar and ma coefficients."""
        weights, ar, ma = map(np.asarray, _filter_weights(terms, 2 * self.y.shape[1]))
        weights = weights[:, 1 : self.y.shape[1] + steps]
        left = self.stack.take(rows)._replace(values=self.y[rows] - np.einsum("wr,wrt->wt", slopes, self.x[rows]))
        return iterate(left.latest(weights.shape[1]), -weights, steps), ar, ma

    def described(self, fits: Fits, rows: NDArray[np.int64], steps: int) -> ArfimaFits:
        """The `fits` of `rows` in the series' own units, with their forecasts."""
        terms, slopes = self.unpacked(fits.parameters, rows)
        stack, scale = self.stack.take(rows), self.scale[rows, None]
        path, ar, ma = in_batches(partial(self.continued, steps=steps), self.width)(terms, slopes, rows)
        path[:, 0] += np.einsum("wr,wr->w", slopes, self.x_next[rows])

        counted, flat = stack.days - _SETTLING_DAYS, stack.flat
        variance = np.exp(2 * fits.value / counted) / counted * scale[:, 0] ** 2
        estimated = self.free[rows].sum(axis=1) + slopes.shape[1] + 2
        return ArfimaFits(
            forecast=np.where(flat[:, None], stack.values[:, :1], self.mean[rows, None] + scale * path),
            mean=self.mean[rows],
            d=terms[:, 0],
            ar=ar,
            ma=ma,
            slopes=slopes * scale / self.x_scale[rows],
            variance=variance,
            bic=counted * np.log(2 * np.pi * np.e * variance) + estimated * np.log(counted),
            status=np.where(flat, Status.CONSTANT_WINDOW, fits.status).astype(np.int8),
        )


def _standardised(stack: Stack) -> tuple[NDArray[np.float64], ...]:
    """Each window at mean zero and variance one, its mean and its scale. A flat one becomes zeros."""
    mean, flat = stack.values.sum(axis=1) / stack.days, stack.flat
    centred = stack.values - mean[:, None]
    centred[~stack.inside | flat[:, None]] = 0
    scale = np.where(flat, 1, np.sqrt(np.einsum("wt,wt->w", centred, centred) / stack.days))
    centred /= scale[:, None]
    return centred, mean, scale


def _coefficients(partials: Float[Array, "order windows"]) -> Float[Array, "order windows"]:
    """The autoregression with these partial autocorrelations: stationary while each is in (-1, 1) (Monahan 1984)."""
    found: list[Array] = []
    for newest in partials:
        found = [one - newest * other for one, other in zip(found, reversed(found), strict=True)] + [newest]
    return jnp.stack(found)


def _polynomials(terms: Float[Array, "windows terms"]) -> tuple[Array, Array, Array]:
    return terms[:, 0], _coefficients(terms.T[1 : 1 + HIGHEST_ORDER]), -_coefficients(terms.T[1 + HIGHEST_ORDER :])


def _weighted(weights: Array, lagged: tuple[Array, ...]) -> Array:
    return sum((weight * value for weight, value in zip(weights[1:], lagged[1:], strict=True)), weights[0] * lagged[0])


@fused
def _arma_filter(series: Float[Array, "size windows"], ar: Array, ma: Array) -> tuple[Array, Array]:
    """`series` through (1 - ar(L)) / (1 + ma(L)), and through the denominator alone."""

    def step(earlier: tuple[Array, ...], value: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        inverted = value - _weighted(ma, earlier)
        return (inverted, *earlier[:-1]), (inverted - _weighted(ar, earlier), inverted)

    return jax.lax.scan(step, (jnp.zeros_like(series[0]),) * HIGHEST_ORDER, series)[1]


@fused
def _arma_transposed(scored: Array, errors: Array, inverted: Array, ar: Array, ma: Array) -> tuple[Array, ...]:
    """The slopes of half the sum of squares in the filter's input; that sum; and the slopes in `ar` and in `ma`."""

    def step(state: tuple[Array, ...], today: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        (later_scored, later, squares, by_ar, by_ma), (value, error, denominated) = state, today
        newest = value - _weighted(ma, tuple(later))
        sums = squares + value**2, by_ar - later_scored * denominated, by_ma - later * error
        shifted = jnp.vstack([value, later_scored[:-1]]), jnp.vstack([newest, later[:-1]])
        return (*shifted, *sums), newest - _weighted(ar, tuple(later))

    zeros = jnp.zeros_like(ar)
    after: tuple[Array, ...] = (zeros, zeros, zeros[0], zeros, zeros)
    state, backward = jax.lax.scan(step, after, (scored, errors, inverted), reverse=True)
    return backward, *state[2:]


def _weights_and_slopes(d: Array, lags: int) -> tuple[Array, Array]:
    return fused(lambda at: jax.jvp(partial(fractional_weights, lags=lags), (at,), (jnp.ones_like(at),)))(d)


@kernel()
def _objective(
    terms: Float[Array, "windows terms"], deviations: Float[Array, "windows size"], days: Array, regressed: Array
) -> tuple[Array, Array, Array]:
    """The concentrated negative log-likelihood, its gradient in `terms` and, if `regressed`, that in `deviations`.

    The transpose of a filter is the same filter on reversed time, and Parseval's identity gives the slope in d from
    the spectra. That takes five Fourier transforms, and is several times as fast as `jax.grad`.
    """
    (d, ar, ma), pull_back = jax.vjp(_polynomials, terms)
    size = deviations.shape[1]
    day, counted = jnp.arange(size)[:, None], days - _SETTLING_DAYS
    weights, weights_by_d = (jnp.fft.rfft(part.T, 2 * size) for part in _weights_and_slopes(d, size))
    spectrum = jnp.fft.rfft(deviations, 2 * size)
    errors, inverted = _arma_filter(jnp.fft.irfft(weights * spectrum)[:, :size].T, ar, ma)
    scored = jnp.where((day >= _SETTLING_DAYS) & (day < days), errors, 0)
    backward, squares, by_ar, by_ma = _arma_transposed(scored, errors, inverted, ar, ma)
    squares += _EXACT * counted
    factor = counted / squares

    backward = jnp.fft.rfft(backward.T, 2 * size)
    folded = np.r_[0.5, np.ones(size - 1), 0.5] / size  # each inner frequency stands for its mirror image too
    by_d = (backward.conj() * weights_by_d * spectrum).real @ folded
    by_day = jax.lax.cond(
        regressed,
        lambda: factor[:, None] * jnp.fft.irfft(backward * weights.conj())[:, :size],
        lambda: deviations,
    )
    return counted / 2 * jnp.log(squares), pull_back((factor * by_d, factor * by_ar, factor * by_ma))[0], by_day


@kernel(static=["lags"])
def _filter_weights(terms: Float[Array, "windows terms"], lags: int) -> tuple[Array, Array, Array]:
    """The whole filter as one autoregression, lag 0 first, and the ar and ma coefficients."""
    d, ar, ma = _polynomials(terms)
    return _arma_filter(fractional_weights(d, lags), ar, ma)[0].T, ar.T, ma.T
