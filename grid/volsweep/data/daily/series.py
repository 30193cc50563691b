"""One symbol's rows of one daily file."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]
Values = NDArray[np.float64]
SEMIVARIANCE_TOTAL = " total"
"""The file's own realized variance, which its semivariances add up to, where the user chose another column as `rv`."""
_LISTED_DAYS = 3


@dataclass(eq=False)
class Series:
    """Columns by date, oldest first, with NaN for a missing value."""

    name: str
    dates: Dates
    columns: dict[str, Values]
    lines: NDArray[np.int64] | None = None
    row_word: str = "line"
    sources: dict[str, str] = field(default_factory=dict)
    """The file's name for each recognised or chosen column. Any other column merely came along."""
    chosen: frozenset[str] = frozenset()
    """The columns that the user named."""
    guessed: bool = False
    """Whether `close` is only the file's one value column, under a name that does not say what it holds."""
    units: str = ""
    units_given: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"{self.name}, {self.dates[row]}"
        return f"{self.name}, {self.row_word} {self.lines[row]}"


def on_dates(dates: Dates, own_dates: Dates, values: Values) -> Values:
    """`values` on another calendar, with NaN on the days that their own lacks."""
    rows = np.searchsorted(own_dates, dates).clip(max=len(own_dates) - 1)
    return np.where(own_dates[rows] == dates, values[rows], np.nan)


def days_in_words(dates: Dates) -> str:
    listed = ", ".join(map(str, dates[:_LISTED_DAYS])) + (", ..." if len(dates) > _LISTED_DAYS else "")
    return f"{len(dates):,} day{'s' * (len(dates) != 1)} ({listed})"
