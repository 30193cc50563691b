"""Variances to percent squared and quarticities to percent to the fourth."""

import numpy as np

from volsweep.data.daily.proxies import default_proxy, variance_proxy
from volsweep.data.daily.series import SEMIVARIANCE_TOTAL, Series, Values
from volsweep.data.reading.names import QUARTICITIES, VARIANCES
from volsweep.foundation.errors import InputError

_FACTORS = {"decimal": 1e4, "percent": 1.0}
_IN_WORDS = {"decimal": "decimal", "percent": "percent squared"}
_DOUBTFUL = (0.004, 0.02)
"""A median variance in here is 100% to 220% a year as a decimal, and 1% to 2.2% in percent squared."""
AGREEMENT = 20
"""Two measures of one asset's variance, or its square, are within this factor of each other."""


def convert_variances(series: Series, units: str | None) -> None:
    """One factor serves all of a file's variances. It depends on no single day, so appending days changes none."""
    columns = series.columns
    present = [name for name in (*VARIANCES, SEMIVARIANCE_TOTAL) if name in columns]
    leader = next((name for name in present if name not in ("sj", "jc") and (columns[name] > 0).any()), None)
    if leader is None:
        if "rv" in columns:
            raise InputError(f"{series.name}: column {series.sources['rv']} has no positive value, so is no variance.")
        return
    _refuse_returns(series, leader)
    series.units, series.units_given = units or _inferred(series, leader), units is not None
    if units is None:
        series.notes.append(
            f"{series.name}: variances are read as {_IN_WORDS[series.units]}, judged by their size (units overrides)."
        )
    for name in present:
        columns[name] = columns[name] * _FACTORS[series.units]
    for name in present:
        if name not in ("sj", "jc") and not 1 / 100 < _ratio(columns[name], columns[leader]) < 100:
            _leave_out(series, name, f"is not in the units of {series.sources[leader]}")
    for name in QUARTICITIES:
        if name in columns:
            _convert_quarticity(series, name, columns[leader])
    complete_semivariances(columns)


def ratio_to_returns(variance: Values, close: Values) -> float | None:
    """The variance over that of the daily percent returns, if there are enough that go both ways."""
    with np.errstate(invalid="ignore", divide="ignore"):
        returns = 100 * np.diff(np.log(close), prepend=np.nan)
    both = np.isfinite(returns) & (variance > 0)
    returns = returns[both]
    if len(returns) < 20 or min((returns > 0).mean(), (returns < 0).mean()) < 0.2:
        return None
    # The median of a squared normal is 0.455 of its variance. Medians shrug off a split or a bad price.
    return float(np.median(variance[both]) * 0.455 / np.median(returns[returns != 0] ** 2))


def _inferred(series: Series, leader: str) -> str:
    variance = series.columns[leader]
    ratios = [ratio_to_returns(variance, series.columns["close"])] if "close" in series.columns else []
    if default_proxy(series.columns) == "parkinson":
        with np.errstate(invalid="ignore", divide="ignore"):
            ranges = variance_proxy("parkinson", series.columns, series.name)
        if ((ranges > 0) & (variance > 0)).any():
            ratios.append(_ratio(variance, ranges))
    for ratio in filter(None, ratios):
        for units, factor in _FACTORS.items():
            if 1 / AGREEMENT < ratio * factor < AGREEMENT:
                return units
    median = np.median(variance[variance > 0])
    if _DOUBTFUL[0] < median < _DOUBTFUL[1]:
        raise InputError(
            f"{series.name}: the median of {series.sources[leader]}, {median:.2g}, can be a variance as a decimal "
            "or in percent squared. Set units: decimal or percent. If it is a volatility, square it first."
        )
    return "decimal" if median <= _DOUBTFUL[0] else "percent"


def _refuse_returns(series: Series, name: str) -> None:
    """A kernel estimate can fall below zero now and then. A column that often does is something else."""
    negative = np.flatnonzero(series.columns[name] < 0)
    if len(negative) > max(3, 0.02 * len(series.dates)):
        raise InputError(
            f"{series.place(negative[0])}: {series.sources[name]} is negative here and on {len(negative) - 1:,} "
            f"other days, so it is not a variance. Name the right column with {name}, or empty the cells."
        )


def _ratio(values: Values, reference: Values) -> float:
    both = (values > 0) & (reference > 0)
    return float(np.median(values[both] / reference[both])) if both.any() else 1.0


def _convert_quarticity(series: Series, name: str, variance: Values) -> None:
    """A quarticity is a little above the squared variance. Files often give it in other units than the variance."""
    ratio = _ratio(series.columns[name], variance**2)
    factor = next((factor for factor in (1.0, 1e8) if 1 / AGREEMENT < ratio * factor < AGREEMENT), None)
    if factor is not None:
        series.columns[name] = series.columns[name] * factor
    elif name == "rq":
        series.notes.append(
            f"{series.name}: {series.sources[name]} is on a scale of its own, and is kept as it is. "
            "Forecasts that use it as a regressor do not depend on its scale."
        )
    else:
        _leave_out(series, name, "is not on the scale of the squared variance, which a jump test needs")


def _leave_out(series: Series, name: str, reason: str) -> None:
    del series.columns[name]
    if name in series.sources:
        series.notes.append(f"{series.name}: {series.sources.pop(name)} is left out: it {reason}.")


def complete_semivariances(columns: dict[str, Values]) -> None:
    total = columns.pop(SEMIVARIANCE_TOTAL, columns.get("rv"))
    for have, lack in (("rv_neg", "rv_pos"), ("rv_pos", "rv_neg")):
        if total is not None and have in columns and lack not in columns:
            columns[lack] = np.maximum(total - columns[have], 0)
    if "rv_pos" in columns and "rv_neg" in columns:
        columns.setdefault("sj", columns["rv_pos"] - columns["rv_neg"])
