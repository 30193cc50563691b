"""Bounds that keep a window's outliers from steering a regression."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkernels.core.windows import Caps, Window, window_bounds

_RUN = 128  # windows that are ranked together


def window_caps(x: ArrayLike, window: Window, level: float, above: ArrayLike, below: ArrayLike = False) -> Caps:
    """In each window, the largest value not above the `level` quantile, for the columns that `above` marks.

    The columns that `below` marks get the mirror image as their floor.
    """
    columns = np.asarray(x, np.float64).T
    if columns.ndim != 2 or not np.isfinite(columns).all():
        raise ValueError("x must be finite and have the shape (rows, regressors)")
    if not 0.5 < level <= 1:
        raise ValueError(f"level must lie in (0.5, 1], not {level}")
    start, stop = window_bounds(window, columns.shape[1])
    # The allowance keeps a product such as 0.995 * 200 from falling just short of a whole number.
    rank = np.floor(level * (stop - start - 1) + 1e-9).astype(np.int64)
    caps = Caps(np.full((len(start), len(columns)), -np.inf), np.full((len(start), len(columns)), np.inf))
    for column in np.flatnonzero(np.broadcast_to(above, len(columns))):
        caps.ceiling[:, column] = order_statistic(columns[column], start, stop, rank)
    for column in np.flatnonzero(np.broadcast_to(below, len(columns))):
        caps.floor[:, column] = order_statistic(columns[column], start, stop, stop - start - 1 - rank)
    # Two rows have no middle, and their bounds would pass each other.
    return Caps(np.minimum(*caps), caps.ceiling)


def order_statistic(
    values: NDArray[np.float64], start: NDArray[np.int64], stop: NDArray[np.int64], rank: NDArray[np.int64]
) -> NDArray[np.float64]:
    """For each window, the value at position `rank` of its sorted rows."""
    lengths = stop - start
    if 16 * len(start) > len(values) and np.ptp(lengths) == np.ptp(rank) == 0:
        from scipy.ndimage import rank_filter

        return np.asarray(rank_filter(values, int(rank[0]), int(lengths[0]))[start + lengths[0] // 2])
    if 2 * rank.sum() > lengths.sum():
        return -order_statistic(-values, start, stop, lengths - 1 - rank)
    runs = (slice(first, first + _RUN) for first in range(0, len(start), _RUN))
    return np.concatenate([np.empty(0), *(_low_ranks(values, start[run], stop[run], rank[run]) for run in runs)])


def _low_ranks(
    values: NDArray[np.float64], start: NDArray[np.int64], stop: NDArray[np.int64], rank: NDArray[np.int64]
) -> NDArray[np.float64]:
    """No window's answer lies above the same rank of the rows that all share, which leaves few rows to look at."""
    shared, rows = values[start.max() : stop.min()], np.arange(start.min(), stop.max())
    if len(shared) > rank.max():
        rows = rows[values[rows] <= np.partition(shared, rank.max())[rank.max()]]
    rows = rows[np.argsort(values[rows])]
    counted = np.cumsum((start[:, None] <= rows) & (rows < stop[:, None]), axis=1)
    return values[rows[np.argmax(counted > rank[:, None], axis=1)]]
