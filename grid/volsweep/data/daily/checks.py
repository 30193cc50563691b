"""What a daily series must be, before anything is computed from it."""

import numpy as np

from volsweep.data.daily.series import Series
from volsweep.data.daily.shapes import is_surely_gross, likely_content
from volsweep.data.dates import Dates
from volsweep.data.reading.names import PRICES
from volsweep.foundation.errors import InputError

_FREQUENCIES = (("yearly", 350), ("quarterly", 85), ("monthly", 26), ("fortnightly", 13), ("weekly", 5))


def frequency(dates: Dates) -> str:
    if len(dates) < 3:
        return "daily"
    step = np.median(np.diff(dates).astype(np.int64))
    return next((name for name, days in _FREQUENCIES if step >= days), "daily")


def require_daily(series: Series) -> None:
    if (found := frequency(series.dates)) != "daily":
        raise InputError(
            f"{series.name}: the data are {found}, not daily ({', '.join(map(str, series.dates[-3:]))}). "
            "Export the series again with one row a day."
        )


def require_positive(series: Series, column: str, what: str = "price") -> None:
    if len(rows := np.flatnonzero(series.columns[column] <= 0)):
        source = series.sources[column]
        unread = f", or leave the column unread with ignore: [{source}]"
        if column == "close":
            unread = ", or set holds: pnl to model the changes of a series that can be negative" * (what == "price")
            if what == "price" and likely_content(series.columns[column]) == "returns":
                unread = ", or set holds: returns if the column holds returns"
        raise InputError(
            f"{series.place(rows[0])}: {source} is {series.columns[column][rows[0]]:g} on {series.dates[rows[0]]}, "
            f"and a {what} must be positive. Mend the row or empty the cell{unread}."
        )


def require_prices(series: Series) -> None:
    if series.additive:
        return
    for column in reversed(PRICES):
        if column in series.columns:
            require_positive(series, column)
    if {"high", "low"} <= set(series.columns):
        rows = np.flatnonzero(series.columns["high"] < series.columns["low"])
        if len(rows):
            raise InputError(
                f"{series.place(rows[0])}: the high is below the low on {series.dates[rows[0]]}. "
                "Mend the row, or name the right columns with high and low."
            )


def not_prices(series: Series) -> InputError:
    return InputError(f"{series.name}: {unlike_prices(series)}")


def unlike_prices(series: Series) -> str:
    """Only the ways out that the values allow."""
    source, values = series.sources["close"], series.columns["close"]
    variance = "holds: rv" if series.options.column else f"rv: {source}, or holds: rv with symbols"
    ways = {
        "returns": "For returns set holds: returns, and for P&L or other changes holds: pnl.",
        "pnl": "For P&L, or any series that can be negative, set holds: pnl.",
        "rv": f"For realized variance set {variance}. If it is a volatility, add scale: volatility or annualised.",
    }
    way = "For gross returns set holds: returns." if is_surely_gross(values) else ways.get(likely_content(values), "")
    prices = f" For prices set close: {source}, or holds: close with symbols." if np.nanmin(values) > 0 else ""
    return f"column {source} does not move like a price. {way}{prices}"
