"""ARFIMA(k, d, l) with regressors, by conditional sum of squares:

    (1 - ar(L)) (1 - L)^d (y - mean - slopes'(x - mean of x)) = (1 + ma(L)) e.

The filters start at the window's first day, so the estimator holds on both sides of d = 0.5 (Hualde and Robinson 2011),
where exact and Whittle likelihoods stop. The means are the window's.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import pad, padded_size
from volkernels.core.newton import Floats, Rows
from volkernels.core.objective import Objective, in_batches
from volkernels.core.optimiser import Fits, Problem, minimise_rolling
from volkernels.core.stacking import Stack, checked_series, over_windows
from volkernels.core.status import Status
from volkernels.core.transfers import to_device
from volkernels.series.arfima_filter import FILTER_TERMS, HIGHEST_ORDER, SETTLING_DAYS, Columns, likelihood
from volkernels.series.autoregression import iterate
from volkernels.series.exponentials import exponentials

SHORTEST_WINDOW = 30

_LANES = 48  # fewer are not vectorised, and more overflow the first cache
_CACHED_WINDOWS = 32
_LEAST_DAYS = 8192  # series of up to this length share one compilation
_UPPER = np.r_[1.49, [0.9999] * HIGHEST_ORDER, [0.999] * HIGHEST_ORDER]
_LOWER = np.r_[-0.49, -_UPPER[1:]]
# Persistence can come from d or from one or two autoregressive roots, and each has an optimum of its own.
_COLD_STARTS = np.array([[0.8, 0, 0, 0, 0, 0, 0], [0, 0.95, 0, 0, 0.2, 0, 0], [0.05, 0.99, -0.7, 0, 0.85, 0, 0]])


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
    columns, free = _checked_columns(series, regressors), _free_terms([order])

    def fit(stack: Stack, rows: NDArray[np.int64]) -> ArfimaFits:
        fitting = _Fitting(stack, columns, np.repeat(free, len(stack.days), axis=0))
        fits = fitting.described(minimise_rolling(fitting.problem(), fitting.cold_starts, rows), rows, steps)
        return fits._replace(ar=fits.ar[:, : order[0]], ma=fits.ma[:, : order[1]])

    return over_windows(fit, series, start, stop, wanted, SHORTEST_WINDOW, bytes_per_day=16)


def bic_by_order(
    series: ArrayLike, orders: Sequence[tuple[int, int]], regressors: ArrayLike | None = None
) -> Float[np.ndarray, " orders"]:
    """Schwarz's criterion for each of `orders` on the whole of `series`. The fits run side by side."""
    values, rows = checked_series(series), np.arange(len(orders))
    if len(values) < SHORTEST_WINDOW:
        raise ValueError(f"series must hold at least {SHORTEST_WINDOW} days, not {len(values)}")
    stack = Stack.of(values, np.zeros_like(rows), np.full_like(rows, len(values)))
    fitting = _Fitting(stack, _checked_columns(values, regressors), _free_terms(orders))
    return fitting.described(minimise_rolling(fitting.problem(), fitting.cold_starts, rows, (1,)), rows, 1).bic


def _checked_columns(series: ArrayLike, regressors: ArrayLike | None) -> Float[np.ndarray, "columns days"]:
    """The series and then its regressors."""
    rows = np.size(series) + 1
    columns = np.empty((rows, 0)) if regressors is None else np.asarray(regressors, float)
    if columns.ndim != 2 or len(columns) != rows or not np.isfinite(columns).all():
        raise ValueError(f"regressors must be a finite matrix of {rows} rows, one more than the series has days")
    return np.vstack([np.r_[checked_series(series), 0], columns.T])


def _free_terms(orders: Sequence[tuple[int, int]]) -> NDArray[np.bool_]:
    """For each order, which of the filter's terms it estimates. The others stay at zero."""
    for order in orders:
        if len(order) != 2 or not all(0 <= lags <= HIGHEST_ORDER for lags in order):
            raise ValueError(f"order must be (k, l), each from 0 to {HIGHEST_ORDER}, not {order}")
    lags = np.arange(HIGHEST_ORDER)
    return np.array([np.r_[True, lags < ar, lags < ma] for ar, ma in orders])


class _Windows(NamedTuple):
    bounds: Float[np.ndarray, "windows 2"]
    """The start and the number of days."""
    free: Bool[np.ndarray, "windows terms"]
    means: Float[np.ndarray, "windows columns"]
    units: Float[np.ndarray, "windows columns"]
    """One over each column's standard deviation, or zero where it is flat."""


def _objective(point: Rows, windows: _Windows, columns: Columns, used: tuple[int, ...], size: int) -> tuple[Rows, ...]:
    """The value and gradient, and then the filter's terms, its ar and ma coefficients and its last errors."""
    xp, count, room = point.__array_namespace__(), windows.means.shape[1], len(columns.values)
    places = np.eye(FILTER_TERMS)[list(used)]
    terms = point[:, : len(used)] @ places * windows.free
    weights = xp.concatenate([windows.units[:, :1], -point[:, len(used) :] * windows.units[:, 1:]], axis=1)
    given = [windows.bounds, terms, pad(weights, len(point), room), pad(windows.means, len(point), room)]
    found = in_batches(lambda rows: likelihood(rows, columns, size), _LANES)(xp.concatenate(given, axis=1))
    value, by_term, by_weight, *filters = xp.split(found, np.cumsum([1, FILTER_TERMS, room, *[HIGHEST_ORDER] * 2]), 1)
    gradient = [(by_term * windows.free) @ places.T, -by_weight[:, 1:count] * windows.units[:, 1:]]
    return value[:, 0], xp.concatenate(gradient, axis=1), terms, *filters


class _Fitting:
    """A stack in standard units. The optimiser's terms are d, the partial autocorrelations in use, and the slopes."""

    def __init__(self, stack: Stack, columns: Floats, free: NDArray[np.bool_]) -> None:
        self.stack, self.columns, self.used = stack, columns, np.flatnonzero(free.any(axis=0))
        means, units = zip(*(_moments(column, stack.start, stack.days) for column in columns), strict=True)
        bounds, size = np.column_stack([stack.start, stack.days]).astype(float), stack.values.shape[1]
        self.windows = _Windows(bounds, free, np.column_stack(means), np.column_stack(units))
        padded = pad(columns, padded_size(len(columns), 4), padded_size(columns.shape[1] + size, _LEAST_DAYS))
        shared = Columns(padded, np.array(len(columns)), exponentials(size))
        function = partial(_objective, used=tuple(self.used.tolist()), size=size)
        self.objective = Objective(function, self.windows, to_device(shared), bytes_per_window=48 * size)

    def problem(self) -> Problem:
        unbounded = np.full(len(self.columns) - 1, np.inf)
        lower, upper = np.r_[_LOWER[self.used], -unbounded], np.r_[_UPPER[self.used], unbounded]
        return Problem(self.objective, lower, upper, difference=1e-6, tolerance=1e-6)

    def cold_starts(self, windows: NDArray[np.int64]) -> Floats:
        starts = (_COLD_STARTS[: len(self.used), None] * self.windows.free[windows])[..., self.used]
        return np.pad(starts, ((0, 0), (0, 0), (0, len(self.columns) - 1)))

    def continued(self, rows: NDArray[np.int64], slopes: Floats, d: Floats, ar: Floats, shocks: Floats) -> Floats:
        """Forecasts of what the regression leaves of the series, given what past errors add to each day ahead."""
        size, steps, means = self.stack.values.shape[1], shocks.shape[1], self.windows.means[rows]
        smoothers, (start, days) = exponentials(padded_size(size + steps)), self.windows.bounds[rows].T.astype(np.int64)
        # The smoothers are brought to a few days before the end, since the last differences start the autoregression.
        powers = smoothers.rates ** np.arange(size)[::-1, None]
        smoothed, known = np.zeros((len(rows), len(smoothers.rates))), np.zeros((len(rows), HIGHEST_ORDER))
        for column, mean, weight in zip(self.columns, means.T, [np.ones(len(rows)), *-slopes.T], strict=True):
            for some, values in _by_length(column, start, days):
                values -= mean[some, None]
                earlier, latest = values[:, :-HIGHEST_ORDER], values[:, -HIGHEST_ORDER:]
                smoothed[some] += weight[some, None] * (earlier @ powers[-earlier.shape[1] :])
                known[some] += weight[some, None] * latest

        shares = smoothers.shares_on_host(d)
        differences: list[Floats] = []
        for value in known.T:
            differences.insert(0, value + np.einsum("wk,wk->w", shares, smoothed))
            smoothed = smoothers.rates * smoothed + value[:, None]
        path = iterate(np.column_stack(differences), ar, steps, shocks=shocks).copy()
        for value in path.T:
            value -= np.einsum("wk,wk->w", shares, smoothed)
            smoothed = smoothers.rates * smoothed + value[:, None]
        return path

    def described(self, fits: Fits, rows: NDArray[np.int64], steps: int) -> ArfimaFits:
        """The `fits` of `rows` in the series' own units, with their forecasts."""
        *_, terms, ar, ma, errors = self.objective(fits.parameters, rows)
        bounds, free, means, units = (field[rows] for field in self.windows)
        flat, (start, days) = units[:, 0] == 0, bounds.T.astype(np.int64)
        scale = 1 / np.where(flat, 1, units[:, 0])
        slopes = fits.parameters[:, len(self.used) :] * units[:, 1:] * scale[:, None]
        shocks = [(ma[:, day:] * errors[:, : HIGHEST_ORDER - day]).sum(axis=1) * scale for day in range(HIGHEST_ORDER)]
        path = self.continued(rows, slopes, terms[:, 0], ar, pad(np.column_stack(shocks[:steps]), len(rows), steps))
        path[:, 0] += np.einsum("wr,wr->w", slopes, self.columns[1:, start + days].T - means[:, 1:])

        counted = days - SETTLING_DAYS
        variance = np.exp(2 * fits.value / counted) / counted * scale**2
        estimated = free.sum(axis=1) + slopes.shape[1] + 2
        return ArfimaFits(
            forecast=np.where(flat[:, None], self.stack.values[rows, :1], means[:, :1] + path),
            mean=means[:, 0],
            d=terms[:, 0],
            ar=ar,
            ma=ma,
            slopes=slopes,
            variance=variance,
            bic=counted * np.log(2 * np.pi * np.e * variance) + estimated * np.log(counted),
            status=np.where(flat, Status.CONSTANT_WINDOW, fits.status).astype(np.int8),
        )


def _by_length(column: Floats, start: NDArray[np.int64], days: NDArray[np.int64]) -> Iterator[tuple[slice, Floats]]:
    """A few consecutive windows of one length at a time: which they are, and their values."""
    edges = np.union1d(np.flatnonzero(np.diff(days)) + 1, np.r_[0 : len(days) : _CACHED_WINDOWS, len(days)])
    for first, last in pairwise(edges.tolist()):
        yield slice(first, last), sliding_window_view(column, days[first])[start[first:last]]


def _moments(column: Floats, start: NDArray[np.int64], days: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """Each window's mean, and one over its standard deviation or, if it is flat, zero."""
    shift, squares = np.empty((2, len(days)))
    for some, values in _by_length(column, start, days):
        values -= column[start[some], None]  # so that a flat window is exactly zero
        shift[some] = values.sum(axis=1) / days[some]
        values -= shift[some, None]
        squares[some] = np.einsum("wt,wt->w", values, values)
    return column[start] + shift, np.sqrt(np.divide(days, squares, out=np.zeros(len(days)), where=squares > 0))
