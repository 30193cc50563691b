"""What is forecast: for each origin, the outcome that is known `horizon` days later, and NaN until then."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volkernels.core.rolling import rolling_reduce
from volsweep.data.panel import Panel
from volsweep.models.cell import Cell

TARGET_COLUMN = {"variance": "rv", "var_es": "close", "implied": "iv_monthly"}
EXPONENTIAL_WARM_UP = 22


def trailing_mean(series: NDArray[np.float64], days: int) -> NDArray[np.float64]:
    """The mean of days t-days+1..t. No running sum is used, since it would remember a spike's rounding."""
    means = np.full(len(series), np.nan)
    if days <= len(series):
        means[days - 1 :] = rolling_reduce(np.add, series, days) / days
    return means


def exponential_mean(series: NDArray[np.float64], centre_of_mass: int) -> NDArray[np.float64]:
    """The mean of all days up to t, with weights that fall geometrically from a mean age of `centre_of_mass` days."""
    means = pd.Series(series).ewm(com=centre_of_mass, min_periods=EXPONENTIAL_WARM_UP, ignore_na=True).mean()
    return np.where(np.isfinite(series), means, np.nan)


def lead(series: NDArray[np.float64], days: int) -> NDArray[np.float64]:
    """The value of day t+days in row t."""
    return np.concatenate([series[days:], np.full(min(days, len(series)), np.nan)])


def ahead(series: NDArray[np.float64], horizon: int, aggregate: str) -> NDArray[np.float64]:
    """The mean of days t+1..t+horizon, or day t+horizon alone when `aggregate` is `point`."""
    return lead(trailing_mean(series, horizon) if aggregate == "mean" else series, horizon)


def period_ends(days: int, cell: Cell) -> NDArray[np.bool_]:
    """The days on which the cell is scored: all of them, or the last of each period of `origin_every` days."""
    every = cell.get("origin_every", 1)
    ends = np.zeros(days, bool)
    ends[(cell.get("origin_offset", 0) - 1) % every :: every] = True
    return ends


def outcomes(panel: Panel, cell: Cell) -> NDArray[np.float64]:
    """The cell's target by origin: a variance, a return or an index level."""
    series, horizon = panel[TARGET_COLUMN[cell.target]], cell["horizon"]
    if cell.target == "var_es":
        return lead(panel.returns(horizon), horizon)
    return ahead(series, horizon, cell.get("aggregate", "point"))
