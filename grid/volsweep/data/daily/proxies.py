"""A day's variance, in percent squared, from its prices alone."""

from collections.abc import Mapping

import numpy as np

from volsweep.data.daily.series import Values
from volsweep.data.reading.names import PRICES
from volsweep.foundation.errors import InputError

_NEEDS = {
    "parkinson": ("high", "low"),
    "garman_klass": PRICES,
    "rogers_satchell": PRICES,
    "squared_return": ("close",),
}


def default_proxy(columns: Mapping[str, Values]) -> str | None:
    if "high" in columns and "low" in columns and (columns["high"] > columns["low"]).any():
        return "parkinson"
    return "squared_return" if "close" in columns else None


def variance_proxy(proxy: str, columns: Mapping[str, Values], place: str, additive: bool = False) -> Values:
    """NaN where the high equals the low: the vendor copied the close, and the range is unknown."""
    if lacking := [price for price in _NEEDS[proxy] if price not in columns]:
        raise InputError(f"{place}: proxy: {proxy} needs {' and '.join(lacking)} prices, which the data lack.")
    logs = {price: columns[price] if additive else np.log(columns[price]) for price in _NEEDS[proxy]}
    if proxy == "squared_return":
        priced = ~np.isnan(logs["close"])
        squares = np.full(len(priced), np.nan)
        squares[priced] = ((1 if additive else 100) * np.diff(logs["close"][priced], prepend=np.nan)) ** 2
        return squares
    spread = np.where(logs["high"] > logs["low"], logs["high"] - logs["low"], np.nan)
    if proxy == "parkinson":
        return 1e4 * spread**2 / (4 * np.log(2))
    opening, high, low, close = (logs[price] for price in PRICES)
    outside = (np.maximum(opening, close) > high) | (np.minimum(opening, close) < low)
    if outside.mean() > 0.25:
        raise InputError(
            f"{place}: proxy: the open or the close lies outside the day's range on {outside.mean():.0%} of days, so "
            f"{proxy} cannot be computed. Use unadjusted closes, or proxy: parkinson."
        )
    if proxy == "garman_klass":
        variance = 0.5 * spread**2 - (2 * np.log(2) - 1) * (close - opening) ** 2
    else:
        variance = (high - close) * (high - opening) + (low - close) * (low - opening)
    return np.where(np.isnan(spread) | (variance < 0), np.nan, 1e4 * variance)
