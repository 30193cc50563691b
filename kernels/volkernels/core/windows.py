"""How a kernel is told which rows each of its fits may use."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike, NDArray

Window = int | tuple[ArrayLike, ArrayLike]
"""A length, for every rolling window of it, or the arrays `start` and `stop`, for the rows `start[i]:stop[i]`."""


class Caps(NamedTuple):
    """The bounds to which each window's regressors are clipped. An infinite bound leaves that side alone."""

    floor: Float[np.ndarray, "fits regressors"]
    ceiling: Float[np.ndarray, "fits regressors"]


def window_bounds(window: Window, rows: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    if isinstance(window, int | np.integer):
        if not 1 <= window <= rows:
            raise ValueError(f"window must lie between 1 and the {rows} rows of the data, not {window}")
        stop = np.arange(window, rows + 1)
        return stop - window, stop
    start, stop = (np.asarray(bound, np.int64) for bound in window)
    if start.ndim != 1 or start.shape != stop.shape or ((start < 0) | (start >= stop) | (stop > rows)).any():
        raise ValueError(f"window must be a length, or two equally long arrays with 0 <= start < stop <= {rows}")
    return start, stop
