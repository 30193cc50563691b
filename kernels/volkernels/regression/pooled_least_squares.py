"""Least squares on the windows of one sample, joined by the rows of others."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkernels.core.rolling import rolling_reduce
from volkernels.core.status import Status
from volkernels.regression.least_squares import LeastSquaresFits
from volkernels.regression.normal_equations import factorised, pairs, solved

Floats = NDArray[np.float64]


class Joining(NamedTuple):
    """Another sample. Its row i is in the windows that hold our row `beside[i]`."""

    table: Floats
    """A row for each regressor, and the target last."""
    beside: NDArray[np.int64]


class PooledSample:
    """`table` holds a row for each regressor, and the target last."""

    def __init__(self, table: Floats, others: Iterable[Joining]) -> None:
        self._regressors = regressors = len(table) - 1
        self._pairs = [*pairs(range(regressors)), *((number, regressors) for number in range(regressors + 1))]
        self._own = np.array([table[left] * table[right] for left, right in self._pairs])
        self._pooled = self._own.copy()
        for other, beside in others:
            for total, (left, right) in zip(self._pooled, self._pairs, strict=True):
                total += np.bincount(beside, other[left] * other[right], len(total))  # noqa: PLW2901

    def fits(self, window: int | None, ends: range) -> LeastSquaresFits:
        """On the windows that end with our rows `ends`. The residual variance is that of our own rows."""
        rows, shortest = slice(ends.start + 1 - window if window else 0, ends.stop), window or ends.start + 1

        def summed(products: Floats) -> list[Floats]:
            return [rolling_reduce(np.add, row[rows], shortest, expanding=window is None) for row in products]

        sums, split = summed(self._pooled), -self._regressors - 1
        coefficients, _, _, rank = solved(factorised(sums[:split], self._regressors), sums[split:])
        to_residual = [*coefficients, -1.0]
        squares = sum(
            (1 + (left != right)) * to_residual[left] * to_residual[right] * total
            for (left, right), total in zip(self._pairs, summed(self._own), strict=True)
        )
        sizes = window or np.arange(ends.start, ends.stop) + 1
        status = (rank < self._regressors) * np.int8(Status.COLLINEAR)
        return LeastSquaresFits(coefficients.T, np.maximum(squares, 0) / np.maximum(sizes - rank, 1), status)
