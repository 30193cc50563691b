"""The windows of a return series, checked and summarised for the likelihood fits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkernels.newton import Floats
from volkernels.optimiser import STRIDES, Indices
from volkernels.stacking import checked_series
from volkernels.tail_design import Window, window_bounds


class ReturnWindows(NamedTuple):
    returns: Floats
    start: Indices
    stop: Indices
    constant: NDArray[np.bool_]
    """The windows in which nothing varies."""

    @classmethod
    def of(cls, returns: ArrayLike, window: Window) -> "ReturnWindows":
        values = checked_series(returns)
        start, stop = window_bounds(window, len(values))
        changes = np.cumsum(np.diff(values, prepend=values[:1]) != 0)
        return cls(values, start, stop, changes[start] == changes[stop - 1])

    def numbers(self, wanted: ArrayLike | None) -> Indices:
        numbers = np.arange(len(self.start)) if wanted is None else np.asarray(wanted, np.int64)
        if numbers.ndim != 1 or not len(numbers) or numbers.min() < 0 or numbers.max() >= len(self.start):
            raise ValueError(f"wanted must hold window numbers from 0 to {len(self.start) - 1}")
        return numbers

    def means(self, series: Floats) -> Floats:
        """Each window's mean of `series`, summed afresh: a running sum would remember a spike's rounding."""
        sums = np.add.reduceat(np.append(series, 0), np.column_stack([self.start, self.stop]).ravel())[::2]
        return sums / (self.stop - self.start)

    @property
    def leaders(self) -> Indices:
        """For each window, the one from which the optimiser's chain of warm starts sets out."""
        numbers = np.arange(len(self.start))
        return numbers - numbers % STRIDES[0]

    def deviations(self) -> Floats:
        """Each window's standard deviation, or 1 where it has none."""
        mean = self.means(self.returns)
        squares = self.means(self.returns**2)
        return np.sqrt(np.where(self.constant, 1, np.maximum(squares - mean**2, 1e-14 * squares)))
