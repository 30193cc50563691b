"""What a daily series must be, before anything is computed from it."""

import numpy as np

from volsweep.data.daily.series import Dates, Series, Values
from volsweep.data.reading.names import PRICES
from volsweep.foundation.errors import InputError

_FREQUENCIES = (("yearly", 350), ("quarterly", 85), ("monthly", 26), ("fortnightly", 13), ("weekly", 5))
_PRICE_STEP = 0.2
"""No price moves by this much, in logs, on most days. A realized variance moves by about twice as much."""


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
        unread = "" if column == "close" else f", or leave the column unread with ignore: [{source}]"
        raise InputError(
            f"{series.place(rows[0])}: {source} is {series.columns[column][rows[0]]:g} on {series.dates[rows[0]]}, "
            f"and a {what} must be positive. Mend the row or empty the cell{unread}."
        )


def require_prices(series: Series) -> None:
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


def could_be_prices(values: Values) -> bool:
    values = values[~np.isnan(values)]
    positive = values[values > 0]
    if len(values) < 10:
        return True
    return len(positive) > 0.8 * len(values) and bool(np.median(np.abs(np.diff(np.log(positive)))) < _PRICE_STEP)


def not_prices(series: Series) -> InputError:
    source = series.sources["close"]
    return InputError(
        f"{series.name}: column {source} does not move like a price. For "
        f"realized variance set rv: {source}, or holds: rv with symbols. For prices set close: {source}."
    )
