"""Refuse a file's forecasts where the asset's outcomes show another sign, unit or scale. They would only rank last."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volsweep.data.panel import Panel
from volsweep.foundation.errors import InputError
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.targets import outcomes

Values = NDArray[np.float64]

_MONTH = 22
_CLEAR_TAIL = 0.25
"""Nearer the median than this, a VaR may have either sign and any size."""
_TAIL_FACTOR, _INDEX_FACTOR = 12, 20
"""A forecast this many times its usual outcome, or this small a part of it, is in other units."""
_VARIANCE_FACTOR, _DECLARED_VARIANCE_FACTOR = 20, 100
_FITS, _MISFITS, _DECLARED_MISFITS = 2.5, 5, 10
"""A variance that is off by less than that is refused too, if it misfits as read and fits when read another way."""
_STEEP, _DAYS_FOR_SLOPE = 1.45, 200
"""Outcomes rise with the first power of a variance forecast, and with the second of a volatility."""


class Place(NamedTuple):
    """For messages."""

    key: str
    file: str
    forecast: str
    es: str

    def refusal(self, option: str, column: str, finding: str) -> InputError:
        return InputError(f"{self.key}.{option}: column {column} of {self.file} {finding}")


def check_tail(made: Forecasts, panel: Panel, cell: Cell, place: Place, as_loss: bool) -> None:
    quantile = cell["quantile"]
    level, side = min(quantile, 1 - quantile), np.sign(quantile - 0.5)
    sizes = {place.forecast: side * made.forecast} if level <= _CLEAR_TAIL else {}
    sizes |= {} if made.es is None else {place.es: side * made.es}
    typical = {column: _median(values) for column, values in sizes.items()}
    if wrong := [column for column, size in typical.items() if size < 0]:
        if len(wrong) < len(sizes):
            way_out = f"Give {place.forecast} and {place.es} the same sign."
        elif side > 0:
            way_out = f"That is the right tail, of gains. For losses, write quantile: {level:g}."
        else:
            way_out = "Leave out sign: loss." if as_loss else "If it holds losses as positive numbers, set sign: loss."
        raise place.refusal("sign", wrong[0], f"has the wrong sign for quantile {quantile}. {way_out}")
    if "close" in panel:
        moves = _monthly(np.abs(panel.returns()), made.origins) * np.sqrt(cell["horizon"] * np.pi / 2)
        usual = moves * max(NormalDist().inv_cdf(1 - level), 1)
        ratios = {column: _median(values / usual) for column, values in sizes.items()}
        if off := [column for column, ratio in ratios.items() if _beyond(ratio, _TAIL_FACTOR)]:
            finding = f"is {ratios[off[0]]:.2g} times the size that the returns of {cell.asset} suggest."
            raise place.refusal("units", off[0], f"{finding} {_tail_units(panel, place, len(off) < len(sizes))}")
    if len(sizes) == 2 and _median(sizes[place.es] / np.where(made.forecast, sizes[place.forecast], np.nan)) < 0.99:
        raise place.refusal(
            "es",
            place.es,
            f"is mostly nearer zero than the VaR in {place.forecast}, so it is not that VaR's ES. "
            "Name the right columns with column and es, or set es: null to score the VaR alone.",
        )


def _tail_units(panel: Panel, place: Place, mixed: bool) -> str:
    if mixed:
        return f"Write {place.forecast} and {place.es} in the same units."
    if panel.additive:
        return "Write it in the units of the asset's P&L, and leave units out."
    return "Set units to percent or decimal. For a VaR in money, give the asset as its P&L, with holds: pnl."


def check_index(made: Forecasts, panel: Panel, cell: Cell, place: Place) -> None:
    if "iv_monthly" in panel:
        ratio = _median(made.forecast / _monthly(panel["iv_monthly"], made.origins))
        if _beyond(ratio, _INDEX_FACTOR):
            finding = f"is {ratio:.2g} times the index of {cell.asset}. Set units to percent or decimal."
            raise place.refusal("units", place.forecast, finding)


def check_variance(
    made: Forecasts, readings: Mapping[tuple[str, str], Values], panel: Panel, cell: Cell, place: Place, declared: bool
) -> None:
    """`readings` holds the variances under each `units` and `scale`. A `declared` scale is doubted less."""
    if "rv" not in panel:
        return
    usual = _monthly(panel["rv"], made.origins)
    ratio = _median(made.forecast / usual)
    ratios = {reading: _median(values / usual) for reading, values in readings.items()}
    fitting = [reading for reading, found in ratios.items() if 1 / _FITS < found < _FITS]
    actual = outcomes(panel, cell)[made.origins]
    best = min(fitting, key=lambda reading: _qlike(actual, readings[reading]), default=None)
    keys = best and f"Set units: {best[0]} and scale: {best[1]}"
    misfit, absurd = (_DECLARED_MISFITS, _DECLARED_VARIANCE_FACTOR) if declared else (_MISFITS, _VARIANCE_FACTOR)
    if _beyond(ratio, misfit if best else absurd):
        finding = f"gives variances {ratio:.2g} times those of {cell.asset}."
        if best:
            raise place.refusal("units", place.forecast, f"{finding} {keys}, under which they agree.")
        scales = ", ".join(dict.fromkeys(scale for _, scale in readings))
        raise place.refusal("units", place.forecast, f"{finding} Set units (percent, decimal) and scale ({scales}).")
    if declared or not best or best[1] not in ("volatility", "annualised"):
        return
    named = any(word in place.forecast.lower() for word in ("vol", "sigma", "std"))
    if (named or _slope(actual, made.forecast) > _STEEP) and _qlike(actual, readings[best]) < _qlike(
        actual, made.forecast
    ):
        raise place.refusal(
            "scale",
            place.forecast,
            f"is read as a variance, but fits {cell.asset} better as a volatility. "
            f"{keys}, or scale: variance if it is one.",
        )


def _beyond(ratio: float, factor: float) -> bool:
    return 0 < ratio < 1 / factor or ratio > factor


def _median(values: Values) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _monthly(daily: Values, origins: NDArray[np.int64]) -> Values:
    """The mean of the known days in the month around each origin, and NaN where that is not positive."""
    known, month = np.isfinite(daily), np.ones(_MONTH)
    total, days = (np.convolve(values, month)[origins + _MONTH // 2] for values in (np.where(known, daily, 0), known))
    return np.where(total > 0, total / np.maximum(days, 1), np.nan)


def _qlike(actual: Values, forecast: Values) -> float:
    kept = np.isfinite(actual) & (forecast > 0)
    return float(np.mean(actual[kept] / forecast[kept] + np.log(forecast[kept]))) if kept.any() else np.inf


def _slope(actual: Values, forecast: Values) -> float:
    """Of log outcomes on log forecasts, between the means of the lowest and highest thirds. 0 where it is unclear."""
    kept = np.isfinite(actual) & (forecast > 0)
    if kept.sum() < _DAYS_FOR_SLOPE:
        return 0
    low, _, high = np.array_split(np.flatnonzero(kept)[np.argsort(forecast[kept])], 3)
    if not 0 < 1.5 * actual[low].mean() < actual[high].mean() or forecast[high].mean() <= forecast[low].mean():
        return 0
    return float(
        np.log(actual[high].mean() / actual[low].mean()) / np.log(forecast[high].mean() / forecast[low].mean())
    )
