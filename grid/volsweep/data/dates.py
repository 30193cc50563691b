"""Arrays of calendar days."""

import numpy as np
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]
_LISTED_DAYS = 3


def weekdays_of(dates: Dates) -> NDArray[np.int64]:
    """Monday is 0."""
    return (dates.astype("datetime64[D]").astype(np.int64) + 3) % 7


def usual_weekdays(dates: Dates) -> str:
    """As NumPy's weekmask, such as 1111100."""
    counts = np.bincount(weekdays_of(dates), minlength=7)
    return "".join(str(int(usual)) for usual in 2 * counts >= counts.max())


def month_and_day(dates: Dates) -> NDArray[np.int64]:
    """25 December is 1225."""
    months = dates.astype("datetime64[M]")
    return np.asarray(100 * (months.astype(np.int64) % 12 + 1) + (dates - months).astype(np.int64) + 1)


def days_in_words(dates: Dates) -> str:
    listed = ", ".join(map(str, dates[:_LISTED_DAYS])) + (", ..." if len(dates) > _LISTED_DAYS else "")
    return f"{len(dates):,} day{'s' * (len(dates) != 1)} ({listed})"
