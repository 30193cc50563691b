"""An asset's series as a panel: which days it has, and what stands for its variance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volsweep.data.daily.entry import DailyEntry
from volsweep.data.daily.interpretation import interpreted
from volsweep.data.daily.proxies import default_proxy, variance_proxy
from volsweep.data.daily.scales import AGREEMENT, ratio_to_returns
from volsweep.data.daily.series import Series
from volsweep.data.daily.units import complete_semivariances
from volsweep.data.dates import Dates, days_in_words
from volsweep.data.panel import Panel
from volsweep.data.reading.names import QUARTICITIES, VARIANCES
from volsweep.data.sessions import Schedule
from volsweep.foundation.errors import InputError

_SHORT_HOLE = 5
_LONG_GAP_DAYS = 14
_SUSPECT_RETURN = 40


def daily_panel(
    asset: str, parts: Sequence[Series], entries: Sequence[DailyEntry], target: str, schedule: Schedule
) -> Panel:
    def option(key: str) -> Any:
        return next((value for entry in entries if (value := getattr(entry, key)) is not None), None)

    series = interpreted(parts, schedule, option("conflicts"))
    columns, notes = series.columns, series.notes
    counted = ("rows_read", "empty_rows", "duplicate_rows", "conflicting_rows", "filled_days", "adjusted_days")
    quality: dict[str, Any] = {key: series.counts[key] for key in counted}
    if quality["conflicting_rows"]:
        notes.append(f"{quality['conflicting_rows']:,} conflicting rows were dropped, as conflicts says.")
    if series.units:
        quality["units"] = series.units
    if option("day_end"):
        quality["day_end"] = option("day_end")

    proxy = option("proxy") or (None if "rv" in columns else default_proxy(columns))
    if proxy:
        for name in (*VARIANCES, *QUARTICITIES) if "rv" in columns else ():
            columns.pop(name, None)
        columns["rv"] = variance_proxy(proxy, columns, series.name, series.additive)
        origin = "changes" if series.additive else "returns" if series.made_from or not entries else "prices"
        notes.append(f"rv is the {proxy} proxy, from daily {origin}.")
    elif "rv" in columns:
        _blank_non_positive(series, quality)
        if mismatch := unit_mismatch(series):
            raise InputError(f"{series.name}: {mismatch}")
        complete_semivariances(columns)
    elif "close" not in columns and target != "implied":
        raise InputError(
            f"{series.name}: neither prices nor a realized variance were recognised, only {', '.join(columns)}. "
            "Name the column with close or rv."
        )
    if isinstance(option("n_returns"), int):
        columns["n_returns"] = np.full(len(series.dates), float(option("n_returns")))

    keep = _days_kept(series, target, measured=not proxy)
    if not keep.any():
        raise InputError(f"{series.name}: no day has a usable variance. Check the columns with volsweep inspect.")
    quality["days_dropped"] = int((~keep[series.counts["base_days"] :]).sum())
    named = series.sources.get("rv", "rv") if option("holds") != "rv" or option("column") else "rv"
    public = {name: values for name, values in columns.items() if not name.startswith(" ")}
    panel = Panel(asset, series.dates, public, proxy or (named if "rv" in columns else "")).take(keep)
    panel = replace(panel, days_per_year=series.days_per_year, additive=series.additive)
    quality |= _calendar_summary(panel.dates) | _remarks(panel, notes, schedule)
    return replace(panel, quality=quality, notes=tuple(dict.fromkeys(notes)))


def _blank_non_positive(series: Series, quality: dict[str, Any]) -> None:
    unusable = series.columns["rv"] <= 0
    quality["non_positive_rv"] = int(unusable.sum())
    if unusable.any():
        series.notes.append(f"rv is zero or negative on {days_in_words(series.dates[unusable])}: it counts as missing.")
        series.columns["rv"] = np.where(unusable, np.nan, series.columns["rv"])


def unit_mismatch(series: Series) -> str | None:
    if "close" not in series.columns or series.units_given:
        return None
    close = series.columns["close"]
    returns = np.diff(close if series.additive else 100 * np.log(close), prepend=np.nan)
    ratio = ratio_to_returns(series.columns["rv"], returns)
    if ratio is None or 1 / AGREEMENT < ratio < AGREEMENT:
        return None
    return (
        f"rv comes out {ratio:.2g} times the variance of the daily returns. Check that the two are of the same asset, "
        "and that scale says what rv is. If both are right, set units: decimal or percent."
    )


def _days_kept(series: Series, target: str, measured: bool) -> NDArray[np.bool_]:
    """The days that have the target's own column, less short holes in the other of rv and close.

    A hole would blank every monthly average that spans it. A long one is kept, so that no return spans it.
    """
    has: dict[str, NDArray[np.bool_]] = {
        name: ~np.isnan(series.columns[name]) for name in ("rv", "close") if name in series.columns
    }
    if not has or target == "implied":
        return np.ones(len(series.dates), bool)
    own = "close" if "close" in has and (target == "var_es" or "rv" not in has) else "rv"
    keep = has[own].copy()
    dropped = ~keep
    dropped[: series.counts["base_days"]] = False
    if dropped.any() and (measured or dropped[1:].any()):
        series.notes.append(f"Dropped {days_in_words(series.dates[dropped])} without a usable {own}.")
    for other in set(has) - {own} if measured else ():
        rows = np.flatnonzero(keep)
        whole = np.flatnonzero(has[other][rows])
        if not len(whole):
            raise InputError(f"{series.name}: rv and close have no date in common. Check the files' ranges.")
        lengths = np.diff(whole) - 1
        short = np.repeat(lengths <= _SHORT_HOLE, lengths + 1)
        inside = rows[whole[0] : whole[-1]]
        holes = inside[short & ~has[other][inside]]
        keep[holes] = False
        if len(holes):
            series.notes.append(f"Dropped {days_in_words(series.dates[holes])} with {own} but no {other}.")
    return keep


def _calendar_summary(dates: Dates) -> dict[str, int]:
    weekdays = int(np.is_busday(dates).sum())
    return {
        "weekend_days": len(dates) - weekdays,
        "missing_weekdays": int(np.busday_count(dates[0], dates[-1] + 1)) - weekdays,
        "longest_gap_days": int(np.diff(dates).astype(np.int64).max(initial=1)) - 1,
    }


def _remarks(panel: Panel, notes: list[str], schedule: Schedule) -> dict[str, int]:
    """Add notes on what is kept but may mislead."""
    gaps = np.flatnonzero(np.diff(panel.dates).astype(np.int64) > _LONG_GAP_DAYS)
    if schedule.calendar and len(gaps):
        missing = schedule.missing(panel.dates)
        gaps = gaps[np.isin(gaps + 1, np.searchsorted(panel.dates, missing))]
    if len(gaps):
        notes.append(f"A gap of over two weeks follows {days_in_words(panel.dates[gaps])}. Models run across it.")
    weekend = ~np.is_busday(panel.dates)
    if 0 < weekend.mean() < 0.2 and not schedule.calendar:
        notes.append(f"Weekend rows are kept as trading days: {days_in_words(panel.dates[weekend])}.")
    if "close" in panel and not panel.additive:
        leaps = np.flatnonzero(100 * np.abs(np.diff(np.log(panel["close"]))) > _SUSPECT_RETURN) + 1
        if len(leaps):
            notes.append(
                f"The close moves by over {_SUSPECT_RETURN}% in logs on {days_in_words(panel.dates[leaps])}. "
                "That is kept: check for a split or a bad price."
            )
    zeros = panel.dates[panel["rv"] == 0] if "rv" in panel else panel.dates[:0]
    if len(zeros):
        notes.append(f"The {panel.proxy} proxy is zero on {days_in_words(zeros)}. Those days are kept.")
    return {"zero_rv": len(zeros)}
