"""Variances to percent squared and quarticities to percent to the fourth."""

from dataclasses import replace

import numpy as np

from volsweep.data.daily.scales import (
    AGREEMENT,
    FACTORS,
    SCALE_WORDS,
    Evidence,
    as_variance,
    best_scale,
    ratio_to_prices,
    ratio_to_returns,
    refuse_other_scales,
)
from volsweep.data.daily.series import SEMIVARIANCE_TOTAL, Series, Values
from volsweep.data.reading.names import QUARTICITIES, VARIANCES
from volsweep.foundation.errors import InputError

MEASURES = (*VARIANCES, SEMIVARIANCE_TOTAL, *QUARTICITIES)
_SIGNED = ("sj", "jc")
_DOUBTFUL = (0.004, 0.02)
"""A median variance in here is 100% to 220% a year as a decimal, and 1% to 2.2% in percent squared."""


def with_variances_converted(series: Series, evidence: Evidence) -> Series:
    """One factor serves all of a file's variances. It depends on no single day, so appending days changes none."""
    series = replace(series, columns=dict(series.columns), sources=dict(series.sources), notes=list(series.notes))
    columns, units, scale = series.columns, series.options.units, series.options.scale
    present = [name for name in (*VARIANCES, SEMIVARIANCE_TOTAL) if name in columns]
    leader = next((name for name in present if name not in _SIGNED and (columns[name] > 0).any()), None)
    if leader is None:
        if "rv" in columns:
            raise InputError(f"{series.name}: column {series.sources['rv']} has no positive value, so is no variance.")
        return series
    _refuse_returns(series, leader)
    if scale is None and leader == "rv":
        refuse_other_scales(series.name, series.sources["rv"], columns["rv"], units, evidence)
    elif scale not in (None, "variance"):
        _to_daily_variances(series, present, leader, evidence)
        present = [name for name in present if name in columns]
    series.units_given = units is not None
    series.units = "own" if evidence.additive else units or _inferred(series, leader, evidence)
    if units is None and not evidence.additive:
        series.notes.append(_said(series, ratio_to_prices(columns[leader], evidence) is not None))
    for name in present:
        columns[name] = columns[name] * FACTORS.get(series.units, 1.0)
    for name in present:
        if name not in _SIGNED and not 1 / 100 < _ratio(columns[name], columns[leader]) < 100:
            _leave_out(series, name, f"is not in the units of {series.sources[leader]}")
    for name in QUARTICITIES:
        if name in columns:
            _convert_quarticity(series, name, columns[leader])
    complete_semivariances(columns)
    return series


def _said(series: Series, checked: bool) -> str:
    scale = series.options.scale
    if scale in ("volatility", "annualised"):
        return f"{series.name}: volatilities are read as {series.units}, judged by their size (units overrides)."
    words = "percent squared" if series.units == "percent" else series.units
    # Nothing as small as a decimal variance is a volatility.
    doubt = series.units == "percent" and not (checked or scale)
    return f"{series.name}: variances are read as {words}, judged by their size (units overrides)." + doubt * (
        " There are no prices to check them against: if they are volatilities, set scale."
    )


def _to_daily_variances(series: Series, present: list[str], leader: str, evidence: Evidence) -> None:
    columns, scale = series.columns, str(series.options.scale)
    written = columns[leader]
    for name in present:
        # A difference of variances has no volatility, and a column far from the leader's size is not one either.
        signed = name in _SIGNED and scale != "annualised_variance"
        if signed or (name not in _SIGNED and not 1 / 3 < _ratio(columns[name], written) < 3):
            _leave_out(series, name, f"is not {SCALE_WORDS[scale]}, as {series.sources[leader]} is")
        else:
            columns[name] = as_variance(columns[name], scale, evidence.days_per_year)
    if ratio := ratio_to_prices(columns[leader], evidence):
        fits = any(1 / 8 < ratio * factor < 8 for factor in FACTORS.values())
        if not fits and not series.options.units and (better := best_scale(written, evidence)):
            raise InputError(
                f"{series.name}: column {series.sources[leader]} does not fit the prices as {SCALE_WORDS[scale]}, "
                f"but as {SCALE_WORDS[better]}. Set scale: {better}, or set units to take it as declared."
            )


def _inferred(series: Series, leader: str, evidence: Evidence) -> str:
    variance = series.columns[leader]
    ratios = [ratio_to_returns(variance, evidence.returns)]
    if ((evidence.ranges > 0) & (variance > 0)).any():
        ratios.append(_ratio(variance, evidence.ranges))
    for ratio in filter(None, ratios):
        for units, factor in FACTORS.items():
            if 1 / AGREEMENT < ratio * factor < AGREEMENT:
                return units
    median = np.median(variance[variance > 0])
    if _DOUBTFUL[0] < median < _DOUBTFUL[1]:
        where = f"{series.name}: the median of {series.sources[leader]}"
        if series.options.scale not in (None, "variance"):
            raise InputError(f"{where} can be a decimal or in percent. Set units: decimal or percent.")
        raise InputError(
            f"{where}, {median:.2g}, can be a variance as a decimal or in percent squared. Set units: decimal or "
            "percent. If it is a daily volatility, set scale: volatility."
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
