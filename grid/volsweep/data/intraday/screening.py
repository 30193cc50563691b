"""Which days have enough returns to be kept."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from volsweep.data.intraday.clocks import DAY

_DAYS_REMEMBERED = 40
_FIRST_DAYS = 5


def usual_counts(counts: NDArray[np.float64], interval: int) -> NDArray[np.float64]:
    """The returns in a full day, as known on each day: the upper quartile of recent counts.

    The first days have no past and share one figure. The median would fail a short file, whose first and last
    days are both partial.
    """
    # A weekend that is folded into Monday does not lengthen the usual day.
    capped = np.minimum(counts, -(-DAY // interval))
    recent = sliding_window_view(np.append(np.full(_DAYS_REMEMBERED - 1, np.inf), capped), _DAYS_REMEMBERED)
    days = np.arange(len(counts))
    known = np.minimum(days + 1, _DAYS_REMEMBERED)
    usual = np.sort(recent, axis=1)[days, np.ceil(0.75 * (known - 1)).astype(int)]
    usual[:_FIRST_DAYS] = usual[:_FIRST_DAYS][-1]
    return usual


def fewest_returns(usual: NDArray[np.float64], min_returns: float) -> NDArray[np.float64]:
    return np.full(len(usual), min_returns) if min_returns >= 1 else min_returns * usual
