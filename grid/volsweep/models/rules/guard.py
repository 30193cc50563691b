"""The guard against a variance forecast that the asset's recent days make implausible, whichever model made it.

A change to the rule alters forecasts, so it raises the version of every family that is guarded by default.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from volkernels.core.rolling import rolling_reduce
from volkernels.core.status import Status
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.cell import Forecasts
from volsweep.models.forms import Series

GUARD = Axis("guard", bool, True, "a forecast far from the asset's recent variance becomes that variance")

_WEEK, _MONTH, _YEAR = 5, 22, 250
_LOWEST, _LOWEST_OF_YEAR, _HIGHEST = 0.4, 0.3, 2.0


class Limits(NamedTuple):
    """By day, from the days up to it. NaN, which lets every forecast pass, while the last year has no variance."""

    floor: Series
    ceiling: Series
    substitute: Series


def guarded(forecasts: Forecasts, panel: Panel) -> Forecasts:
    """Forecasts outside their day's limits become its substitute, as do those that their model had to floor."""
    floor, ceiling, substitute = (values[forecasts.origins] for values in limits(panel))
    forecast, status = forecasts.forecast, forecasts.status
    implausible = (forecast <= floor) | (forecast > ceiling) | ((status == Status.FLOORED) & (substitute > 0))
    (rows,) = np.nonzero(implausible & (status != Status.FAILED))
    if not len(rows):
        return forecasts
    forecast, status = forecast.copy(), status.copy()
    forecast[rows], status[rows] = substitute[rows], np.maximum(status[rows], Status.GUARDED)
    return replace(forecasts, forecast=forecast, status=status)


@lru_cache(maxsize=4)
def limits(panel: Panel) -> Limits:
    """The same for every cell of the asset. A day without `rv` keeps the values of the day before it."""
    present = np.isfinite(panel["rv"])
    rv, latest = panel["rv"][present], np.cumsum(present)
    week, month, year = (_mean(rv, days) for days in (_WEEK, _MONTH, _YEAR))
    # Medians, since one day of a dead feed would drag down a minimum just as it drags down a forecast in logs.
    medians = [pd.Series(rv).rolling(days, min_periods=1).median().to_numpy() for days in (_WEEK, _MONTH, _YEAR)]
    # The month's mean lets a forecast follow a lasting fall, and the year's lets it foresee the end of a crisis.
    floor = np.minimum(_LOWEST * np.minimum(np.cbrt(np.prod(medians, axis=0)), month), _LOWEST_OF_YEAR * year)
    highest = np.maximum(_trailing(np.maximum, rv, _MONTH), year)
    substitute = np.where(week > 0, np.cbrt(week * month * year), np.where(month > 0, month, year))
    floor, highest, substitute = (
        np.r_[np.nan, np.where(year > 0, values, np.nan)][latest] for values in (floor, highest, substitute)
    )
    for column in panel.implied:  # options know of a vote or a decision that no past day shows
        implied = panel[column] ** 2 / panel.days_per_year
        highest = np.where(implied > highest, implied, highest)
    return Limits(floor, _HIGHEST * highest, substitute)


def _trailing(operation: np.ufunc, values: Series, days: int) -> Series:
    """Over the last `days` values, or as many as there are."""
    return rolling_reduce(operation, np.r_[np.zeros(days - 1), values], days)


def _mean(values: Series, days: int) -> Series:
    return _trailing(np.add, values, days) / np.minimum(np.arange(1, len(values) + 1), days)
