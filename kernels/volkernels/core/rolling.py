"""Sums and extremes over every window of a series. Nothing is subtracted, so a past spike leaves no trace."""

import numpy as np
from numpy.typing import NDArray


def rolling_reduce(
    operation: np.ufunc, values: NDArray[np.float64], window: int, expanding: bool = False
) -> NDArray[np.float64]:
    """`operation` (add, minimum or maximum) over rows i..i+window-1 for each i, or from row 0 when `expanding`."""
    if expanding:
        return np.asarray(operation.accumulate(values)[window - 1 :])
    count = max(len(values) - window + 1, 0)
    result, covered = values[:count], 1
    # The rest of the window is a sum of powers of two, and each round doubles the length that `values` covers.
    for bit in range((window - 1).bit_length()):
        length = 1 << bit
        if (window - 1) & length:
            result, covered = operation(result, values[covered : covered + count]), covered + length
        values = operation(values[:-length], values[length:])
    return result


def smallest_positive(values: NDArray[np.float64], window: int, expanding: bool = False) -> NDArray[np.float64]:
    """Each window's least value above zero, or infinity where it has none."""
    return rolling_reduce(np.minimum, np.where(values > 0, values, np.inf), window, expanding)
