"""Windows of one series as the rows of a matrix, for the models that read a whole window at once."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import pad, padded_size
from volkernels.core.layout import current_layout
from volkernels.core.optimiser import STRIDES

R = TypeVar("R", bound=tuple[Any, ...])

SMALLEST_SIZE = 1024
"""Windows of up to this many days share one compilation, and longer ones one for each doubling."""


class Stack(NamedTuple):
    """Consecutive windows, each from its first day on and then padded with zeros."""

    values: Float[np.ndarray, "windows size"]
    start: Int[np.ndarray, " windows"]
    days: Int[np.ndarray, " windows"]

    @classmethod
    def of(cls, series: NDArray[np.float64], start: NDArray[np.int64], days: NDArray[np.int64]) -> "Stack":
        size = padded_size(int(days.max()), SMALLEST_SIZE)
        values = sliding_window_view(pad(series, len(series) + size), size)[start]
        values[np.arange(size) >= days[:, None]] = 0
        return cls(values, start, days)

    @property
    def inside(self) -> NDArray[np.bool_]:
        return np.arange(self.values.shape[1]) < self.days[:, None]

    @property
    def flat(self) -> NDArray[np.bool_]:
        """The windows in which nothing varies."""
        return np.asarray(((self.values == self.values[:, :1]) | ~self.inside).all(axis=1))

    def take(self, rows: NDArray[Any]) -> "Stack":
        return Stack(*(field[rows] for field in self))

    def latest(self, count: int) -> Float[np.ndarray, "windows count"]:
        """The last `count` values of each window, newest first, and zeros where the window is shorter."""
        windows, size = self.values.shape
        backwards = pad(self.values[:, ::-1], windows, size + count)
        return sliding_window_view(backwards, count, axis=1)[np.arange(windows), size - self.days]


def checked_series(series: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(series, float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("series must have one axis and finite values: leave out the days that have none")
    return values


def over_windows(
    fit: Callable[[Stack, NDArray[np.int64]], R],
    series: ArrayLike,
    start: ArrayLike,
    stop: ArrayLike,
    wanted: ArrayLike | None,
    shortest: int,
    bytes_per_day: int = 64,
) -> R:
    """Call `fit(stack, rows)` on as many of the windows `series[start[i]:stop[i]]` at a time as memory allows.

    `fit` returns a named tuple of arrays for the `rows` of the stack, which are the `wanted` windows. Every stack
    begins at a window that the optimiser starts cold, and holds windows of one padded size. So no fit depends, even
    by rounding, on how the windows were divided or on later ones.
    """
    values, first, last = checked_series(series), np.asarray(start, np.int64), np.asarray(stop, np.int64)
    if first.ndim != 1 or first.shape != last.shape or not len(first):
        raise ValueError("start and stop must each hold one position for every window, and there must be a window")
    if first.min() < 0 or last.max() > len(values):
        raise ValueError(f"start and stop must lie between 0 and the length of the series, {len(values)}")
    days = last - first
    if days.min() < shortest:
        raise ValueError(f"every window must hold at least {shortest} days, but one holds {days.min()}")
    numbers = np.arange(len(first)) if wanted is None else np.asarray(wanted, np.int64)
    if not len(numbers) or numbers[0] < 0 or numbers[-1] >= len(first) or (np.diff(numbers) <= 0).any():
        raise ValueError(f"wanted must hold rising window numbers from 0 to {len(first) - 1}")

    sizes = np.array([padded_size(count, SMALLEST_SIZE) for count in days.tolist()])
    stride, pieces = STRIDES[0], []
    for run in np.split(np.arange(len(days)), np.flatnonzero(np.diff(sizes)) + 1):
        most = stride * current_layout().batch(stride * bytes_per_day * int(sizes[run[0]]), len(run))
        offsets = np.flatnonzero(np.isin(run, numbers))
        for piece in np.split(offsets, np.flatnonzero(np.diff(offsets // most)) + 1) if len(offsets) else []:
            cold = piece[0] - piece[0] % stride
            rows = run[cold : piece[-1] + 1]
            pieces.append(fit(Stack.of(values, first[rows], days[rows]), piece - cold))
    return type(pieces[0])(*(np.concatenate(field) for field in zip(*pieces, strict=True)))
