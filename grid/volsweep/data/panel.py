"""One asset's daily series on one calendar."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from volsweep.data.dates import usual_weekdays

IMPLIED_COLUMNS = ("iv_daily", "iv_weekly", "iv_monthly")
TRADING_DAYS = 252


@dataclass(frozen=True, eq=False)
class Panel:
    """Float64 columns by trading day, oldest first, with NaN where a value is missing.

    Row t holds only what was known at the end of day t. Variance measures are in percent squared a day,
    quarticities in percent to the fourth, and `IMPLIED_COLUMNS` in annualised percent. A column that the
    asset lacks is absent.
    """

    asset: str
    dates: NDArray[np.datetime64]
    columns: Mapping[str, NDArray[np.float64]]
    proxy: str = ""
    """What `rv` is, in a word or two for the outputs: `parkinson`, `squared_return`, `rv 5min`."""
    quality: Mapping[str, Any] = field(default_factory=dict)
    """The data-quality summary: flat, with numbers and text as values."""
    notes: tuple[str, ...] = ()
    """What the user should be told about the reading: inferred units, dropped days, carried quotes."""
    days_per_year: float = TRADING_DAYS
    """What turns an annualised figure into a daily one."""
    additive: bool = False
    """Whether `close` is a running total of changes, such as a book's P&L. Returns are then its differences, in its
    own units, and variances their squares."""
    sessions: NDArray[np.datetime64] | None = None
    """The market's trading days, from the first date to well past the last, where more is known than its weekdays."""

    def __len__(self) -> int:
        return len(self.dates)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __getitem__(self, column: str) -> NDArray[np.float64]:
        return self.columns[column]

    @property
    def implied(self) -> tuple[str, ...]:
        """The implied-volatility columns that this asset has, shortest maturity first."""
        return tuple(column for column in IMPLIED_COLUMNS if column in self.columns)

    def traits(self) -> dict[str, Any]:
        """What shapes forecasts beside the dates and columns, for the store's key. Usual values stay out."""
        usual = {"days_per_year": TRADING_DAYS, "additive": False}
        return {name: getattr(self, name) for name, value in usual.items() if getattr(self, name) != value}

    def returns(self, days: int = 1) -> NDArray[np.float64]:
        """The simple return in percent from day t-days to day t, or the change of an additive series."""
        close, returns = self["close"], np.full(len(self), np.nan)
        later, earlier = close[days:], close[:-days]
        returns[days:] = later - earlier if self.additive else 100 * (later / earlier - 1)
        return returns

    def log_returns(self) -> NDArray[np.float64]:
        """The daily log return in percent, or the change of an additive series."""
        return self.returns() if self.additive else 100 * np.diff(np.log(self["close"]), prepend=np.nan)

    def target_dates(self, horizon: int) -> NDArray[np.datetime64]:
        """By origin, the last day of its target. Past the data come the `sessions`, and then the usual weekdays."""
        days = self.dates.astype("datetime64[D]")
        future = days[:0]
        if self.sessions is not None:
            future = self.sessions[np.searchsorted(self.sessions, days[-1], side="right") :][:horizon]
        steps = np.arange(1, horizon - len(future) + 1)
        later = np.busday_offset((future if len(future) else days)[-1], steps, "backward", usual_weekdays(days[-250:]))
        return np.concatenate([days, future, later])[horizon:]

    def take(self, rows: slice | NDArray[Any]) -> Self:
        return replace(self, dates=self.dates[rows], columns={k: v[rows] for k, v in self.columns.items()})

    def between(self, start: date | None, end: date | None) -> Self:
        """The days from `start` to `end`, both included."""
        first = 0 if start is None else np.searchsorted(self.dates, np.datetime64(start))
        last = len(self) if end is None else np.searchsorted(self.dates, np.datetime64(end), side="right")
        return self.take(slice(first, last))
