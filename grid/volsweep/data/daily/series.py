"""One symbol's rows of one daily file."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from volsweep.data.daily.entry import DailyEntry
from volsweep.data.dates import Dates
from volsweep.data.panel import TRADING_DAYS

Values = NDArray[np.float64]
SEMIVARIANCE_TOTAL = " total"
"""The file's own realized variance, which its semivariances add up to, where the user chose another column as `rv`."""
RETURNS, PNL, ADJUSTED, UNADJUSTED = " returns", " pnl", " adjusted close", " unadjusted close"
"""Columns from which the final close is made. The space keeps them apart from the user's own, and out of a panel."""
RETURN_ROUNDING = " rounding of returns"
CHANGES = {"returns": RETURNS, "pnl": PNL}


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
    """Whether `close` or the changes are only the file's one value column, under a name that leaves a doubt."""
    units: str = ""
    units_given: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    entry: DailyEntry | None = None
    """The keys of its source. None for values that were computed, and need no interpreting."""
    peer_size: float = 0.0
    """The usual size of the returns of all the file's symbols."""
    percent_signs: bool = False
    """Whether the returns, or their column's name, carry a percent sign."""
    convention: str = ""
    """How the returns were written, in words."""
    made_from: str | None = None
    """`RETURNS` or `PNL`, once the close has been built up from them."""
    additive: bool = False
    days_per_year: float = TRADING_DAYS

    @property
    def options(self) -> DailyEntry:
        return self.entry or DailyEntry.model_construct()

    @property
    def traded(self) -> NDArray[np.bool_]:
        """The days with a price, a change or a variance, as against only a regressor."""
        names = {"close", "high", "rv", RETURNS, PNL} & set(self.columns) or set(self.columns)
        return np.asarray(~np.isnan([self.columns[name] for name in names]).all(axis=0))

    def take(self, rows: NDArray[Any]) -> Self:
        columns = {name: values[rows] for name, values in self.columns.items()}
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, dates=self.dates[rows], columns=columns, lines=lines)

    def from_day(self, day: np.datetime64) -> Self:
        """With an empty row in front."""
        columns = {name: np.r_[np.nan, values] for name, values in self.columns.items()}
        return replace(self, dates=np.r_[day, self.dates], columns=columns, lines=None)

    def without(self, *names: str) -> Self:
        columns = {name: values for name, values in self.columns.items() if name not in names}
        return replace(self, columns=columns, sources={k: c for k, c in self.sources.items() if k not in names})

    def renamed(self, old: str, new: str) -> Self:
        columns, sources = self.columns | {new: self.columns[old]}, self.sources | {new: self.sources[old]}
        return replace(self, columns=columns, sources=sources).without(old)

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"{self.name}, {self.dates[row]}"
        return f"{self.name}, {self.row_word} {self.lines[row]}"


def on_dates(dates: Dates, own_dates: Dates, values: Values) -> Values:
    """`values` on another calendar, with NaN on the days that their own lacks."""
    rows = np.searchsorted(own_dates, dates).clip(max=len(own_dates) - 1)
    return np.where(own_dates[rows] == dates, values[rows], np.nan)
