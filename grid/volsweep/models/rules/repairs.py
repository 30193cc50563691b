"""What is done with a forecast that no variance could be, or that the window has never seen."""

import numpy as np
from numpy.typing import NDArray

from volkernels.core.rolling import smallest_positive
from volkernels.core.status import Status
from volsweep.models.axes import Axis
from volsweep.models.forms import Series
from volsweep.models.sample import Stretch

INSANITY_FILTER = Axis("insanity_filter", bool, False, "a forecast outside the window's targets becomes their mean")


def repaired(
    forecast: Series, status: NDArray[np.int8], targets: Series, stretch: Stretch, insanity_filter: bool = False
) -> tuple[Series, NDArray[np.int8]]:
    """Forecasts above zero, and their statuses. `targets` holds a value for each day, on the scale of `forecast`.

    The insanity filter (Swanson and White 1995) swaps a forecast outside the window's range of targets for their mean.
    """
    forecast, status = forecast.copy(), status.copy()
    may_be_constant = np.count_nonzero(np.diff(targets[stretch.rows]) == 0) >= stretch.window - 1
    if insanity_filter or may_be_constant:
        lowest, highest = stretch.reduced(np.minimum, targets), stretch.reduced(np.maximum, targets)

    insane = ~np.isfinite(forecast)
    if insanity_filter:
        insane |= (forecast < lowest) | (forecast > highest)
    if insane.any():
        forecast[insane] = (stretch.reduced(np.add, targets) / stretch.sizes)[insane]
        status[insane] = Status.FILTERED

    if may_be_constant:
        constant = lowest == highest
        forecast[constant], status[constant] = lowest[constant], Status.CONSTANT_WINDOW

    too_low = forecast <= 0
    if too_low.any():
        floor = smallest_positive(targets[stretch.rows], stretch.window, stretch.expanding)[stretch.fit]
        too_low &= np.isfinite(floor)  # a window of zeros has nothing else to offer
        forecast[too_low], status[too_low] = floor[too_low], Status.FLOORED
    return forecast, status
