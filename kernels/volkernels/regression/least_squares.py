"""Ordinary and weighted least squares on every rolling or expanding window."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import pad, padded_size
from volkernels.core.layout import current_layout
from volkernels.core.rolling import rolling_reduce, smallest_positive
from volkernels.core.status import Status
from volkernels.regression.normal_equations import REDUNDANT, Solutions, solve_banded, solve_running

Floats = NDArray[np.float64]

_ILL_CONDITIONED = 1e-5  # below this unexplained share, forecasts from the normal equations may miss by 1e-9
_TILE = 128
_FEWEST_ROWS = 8192  # one compilation serves every asset with up to thirty years of days


class LeastSquaresFits(NamedTuple):
    """Fit i uses rows i..i+window-1, or rows 0..i+window-1 when expanding."""

    coefficients: Floats
    """A row for each fit. A regressor that those before it explain in a window, or that is all zero, gets 0."""
    residual_variance: Floats
    """The unweighted fit's residual sum of squares over its degrees of freedom."""
    status: NDArray[np.int8]
    """OK, or COLLINEAR where a regressor was left out."""


def rolling_least_squares(x: ArrayLike, y: ArrayLike, window: int, *, expanding: bool = False) -> LeastSquaresFits:
    """Regress `y` on the columns of `x` in every window. No constant is added."""
    return _Regressions(x, y, window, expanding).ordinary()


def rolling_weighted_least_squares(
    x: ArrayLike, y: ArrayLike, window: int, *, expanding: bool = False, log: bool = False
) -> LeastSquaresFits:
    """The same, with each row weighted by the inverse of its OLS fitted value (Patton and Sheppard 2015).

    Fitted values are floored at the window's smallest positive `y`; a window without one is not weighted. With `log`,
    `y` is a logarithm, and the weight is the inverse of exp(fitted value).
    """
    return _Regressions(x, y, window, expanding).weighted(log)


def least_squares(x: Floats, y: Floats) -> tuple[Floats, float, NDArray[np.bool_]]:
    """One fit by QR: the coefficients, the residual sum of squares, and which regressors were kept."""
    triangle = pad(np.linalg.qr(np.column_stack([x, y]), mode="r"), x.shape[1] + 1)
    squares = (triangle**2).sum(axis=0)
    kept = np.ones(len(squares), bool)
    while (redundant := np.diag(triangle)[:-1] ** 2 <= REDUNDANT * squares[kept][:-1]).any():
        kept[np.flatnonzero(kept)[redundant.argmax()]] = False
        triangle = np.asarray(np.linalg.qr(np.delete(triangle, redundant.argmax(), axis=1), mode="r"))
    coefficients = np.zeros(x.shape[1])
    coefficients[kept[:-1]] = np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])
    return coefficients, float(triangle[-1, -1] ** 2), kept[:-1]


def fitted_value_weights(x: Floats, y: Floats, log: bool = False) -> Floats:
    """The weights that `rolling_weighted_least_squares` gives the rows of one window."""
    (floor,) = _floors(y, len(y), True, log)
    if not np.isfinite(floor):
        return np.ones(len(y))
    fitted = np.maximum(x @ least_squares(x, y)[0], floor)
    return np.asarray(np.exp(-fitted) if log else 1 / fitted)


def _equal_weights(x: Floats, y: Floats) -> Floats:
    return np.ones(len(y))


def _floors(y: Floats, window: int, expanding: bool, log: bool) -> Floats:
    return rolling_reduce(np.minimum, y, window, expanding) if log else smallest_positive(y, window, expanding)


class _Regressions:
    """Checked arguments, padded to one of a few shapes."""

    def __init__(self, x: ArrayLike, y: ArrayLike, window: int, expanding: bool) -> None:
        self.x, self.y = _checked(x, y, window)
        self.window, self.expanding = int(window), bool(expanding)
        days, self.regressors = self.x.shape
        self.count = days - self.window + 1
        width = max(6, self.regressors + 2 - self.regressors % 2)
        self.rows = np.zeros((padded_size(days + _TILE, _FEWEST_ROWS), width))
        self.rows[:days, : self.regressors], self.rows[:days, -1] = self.x, self.y
        self.arguments = (self.rows, self.regressors, self.window, self.count, self.expanding)

    def ordinary(self) -> LeastSquaresFits:
        if current_layout().chains == 1:
            return self.polished(solve_running(*self.arguments, chunk=self.chunk(64)), _equal_weights)
        # A wide device does better with matrix products than with running sums.
        solutions = self.banded(np.zeros((self.count, self.regressors)), np.ones(self.count), log=False)
        return self.polished(solutions, _equal_weights, rolling_reduce(np.add, self.y**2, self.window, self.expanding))

    def weighted(self, log: bool) -> LeastSquaresFits:
        ordinary = self.ordinary()
        floor = _floors(self.y, self.window, self.expanding, log)
        weighable = np.isfinite(floor)
        solutions = self.banded(ordinary.coefficients * weighable[:, None], np.where(weighable, floor, 1), log)
        fits = self.polished(solutions, partial(fitted_value_weights, log=log))
        return fits._replace(residual_variance=ordinary.residual_variance)

    def chunk(self, narrowest: int) -> int:
        layout = current_layout()
        widest = min(padded_size(layout.chains, narrowest), len(self.rows))
        return layout.batch(32 * (_TILE + self.rows.shape[1] ** 2), widest)

    def banded(self, pilot: Floats, floor: Floats, log: bool) -> Solutions:
        pilot, floor = pad(pilot.T, *self.rows.T.shape), pad(floor, len(self.rows), fill=1)
        return solve_banded(*self.arguments, pilot, floor, chunk=self.chunk(128), tile=_TILE, log=log)

    def polished(
        self, solutions: Solutions, weights: Callable[[Floats, Floats], Floats], target_squares: Floats | float = 0
    ) -> LeastSquaresFits:
        """The fits, with those whose regressors are nearly collinear done again by QR."""
        solved, weakest, rank = (np.array(np.asarray(part)[..., : self.count]) for part in solutions)
        coefficients, squares = solved[: self.regressors].T, solved[-1] + target_squares
        for fit in np.flatnonzero(weakest < _ILL_CONDITIONED):
            rows = slice(0 if self.expanding else fit, fit + self.window)
            root = np.sqrt(weights(self.x[rows], self.y[rows]))
            coefficients[fit], squares[fit], kept = least_squares(self.x[rows] * root[:, None], self.y[rows] * root)
            rank[fit] = kept.sum()
        sizes = self.window + np.arange(self.count) * self.expanding
        status = np.where(rank < self.regressors, Status.COLLINEAR, Status.OK).astype(np.int8)
        return LeastSquaresFits(coefficients, np.maximum(squares, 0) / np.maximum(sizes - rank, 1), status)


def _checked(x: ArrayLike, y: ArrayLike, window: int) -> tuple[Floats, Floats]:
    x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
    if x.ndim != 2 or not x.shape[1] or y.shape != x.shape[:1]:
        raise ValueError(f"x must have shape (rows, regressors) and y (rows,), not {x.shape} and {y.shape}")
    if not isinstance(window, int | np.integer) or not 1 <= window <= len(y):
        raise ValueError(f"window must be a whole number from 1 to the {len(y)} rows, not {window!r}")
    for name, values in (("x", x), ("y", y)):
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            raise ValueError(f"{name} is not finite in row {row}: leave such rows out")
    return x, y
