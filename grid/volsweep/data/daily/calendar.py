"""An asset's series as a panel: which days it has, and what stands for its variance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volsweep.data.daily.checks import could_be_prices, not_prices, require_prices
from volsweep.data.daily.entry import DailyEntry
from volsweep.data.daily.joining import join_series
from volsweep.data.daily.proxies import default_proxy, variance_proxy
from volsweep.data.daily.series import Dates, Series, days_in_words, on_dates
from volsweep.data.daily.units import AGREEMENT, complete_semivariances, ratio_to_returns
from volsweep.data.panel import Panel
from volsweep.data.reading.names import QUARTICITIES, VARIANCES
from volsweep.foundation.errors import InputError

_SAME_PRICE = 0.01
_SHORT_HOLE = 5
_LONG_GAP_DAYS = 14
_SUSPECT_RETURN = 40


def daily_panel(asset: str, parts: Sequence[Series], entries: Sequence[DailyEntry], target: str) -> Panel:
    def option(key: str) -> Any:
        return next((value for entry in entries if (value := getattr(entry, key)) is not None), None)

    series = join_series(_with_settled_closes(parts), option("conflicts"))
    columns, notes = series.columns, series.notes
    quality: dict[str, Any] = {key: series.counts[key] for key in ("rows_read", "empty_rows", "duplicate_rows")}
    quality |= {"conflicting_rows": series.counts["conflicting_rows"]}
    if quality["conflicting_rows"]:
        notes.append(f"{quality['conflicting_rows']:,} conflicting rows were dropped, as conflicts says.")
    if units := [part.units for part in parts if part.units]:
        quality["units"] = ", ".join(dict.fromkeys(units))
    if option("day_end"):
        quality["day_end"] = option("day_end")

    proxy = option("proxy") or (None if "rv" in columns else default_proxy(columns))
    if proxy:
        for name in (*VARIANCES, *QUARTICITIES) if "rv" in columns else ():
            columns.pop(name, None)
        columns["rv"] = variance_proxy(proxy, columns, series.name)
        notes.append(f"rv is the {proxy} proxy, from daily prices.")
    elif "rv" in columns:
        _blank_non_positive(series, quality)
        _refuse_other_units(series, parts)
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
    quality["days_dropped"] = int((~keep).sum())
    named = next((part.sources["rv"] for part in parts if "rv" in part.sources and not option("holds")), "rv")
    panel = Panel(asset, series.dates, columns, proxy or (named if "rv" in columns else "")).take(keep)
    quality |= _calendar_summary(panel.dates) | _remarks(panel, notes)
    return Panel(asset, panel.dates, panel.columns, panel.proxy, quality, tuple(dict.fromkeys(notes)))


def _with_settled_closes(parts: Sequence[Series]) -> Sequence[Series]:
    """A lone column under an unknown name is the close, unless it is unlike the known close, or unlike any price."""
    priced = [part for part in parts if "close" in part.columns and not part.guessed]
    guesses = [part for part in parts if part.guessed]

    def is_close(part: Series) -> bool:
        values = part.columns["close"]
        if not priced:
            return could_be_prices(values)
        gaps = np.abs(values / on_dates(part.dates, priced[0].dates, priced[0].columns["close"]) - 1)
        return bool(np.isfinite(gaps).any() and np.nanmedian(gaps) < _SAME_PRICE)

    taken = next((part.sources["close"] for part in guesses if is_close(part)), None)
    if len(guesses) == len(parts) and taken is None:
        raise not_prices(parts[0])
    settled = []
    for part in parts:
        if part.guessed and part.sources["close"] != taken:
            columns = {name: values for name, values in part.columns.items() if name != "close"}
            part = Series(part.name, part.dates, columns, counts=part.counts, notes=part.notes)
        elif part.guessed:
            note = f"{part.name}: its one value column, {taken}, is read as the close."
            part = replace(part, notes=[*part.notes, note])
        require_prices(part)
        settled.append(part)
    return settled


def _blank_non_positive(series: Series, quality: dict[str, Any]) -> None:
    unusable = series.columns["rv"] <= 0
    quality["non_positive_rv"] = int(unusable.sum())
    if unusable.any():
        series.notes.append(f"rv is zero or negative on {days_in_words(series.dates[unusable])}: it counts as missing.")
        series.columns["rv"] = np.where(unusable, np.nan, series.columns["rv"])


def _refuse_other_units(series: Series, parts: Sequence[Series]) -> None:
    if "close" not in series.columns or any(part.units_given for part in parts):
        return
    ratio = ratio_to_returns(series.columns["rv"], series.columns["close"])
    if ratio is not None and not 1 / AGREEMENT < ratio < AGREEMENT:
        raise InputError(
            f"{series.name}: rv comes out {ratio:.2g} times the variance of the daily returns. It must be a day's "
            "variance, not a volatility and not annualised, and close must be the same asset's price. "
            "If both are right, set units: decimal or percent."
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
    if not keep.all() and (measured or not keep[1:].all()):
        series.notes.append(f"Dropped {days_in_words(series.dates[~keep])} without a usable {own}.")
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


def _remarks(panel: Panel, notes: list[str]) -> dict[str, int]:
    """Add notes on what is kept but may mislead."""
    gaps = np.flatnonzero(np.diff(panel.dates).astype(np.int64) > _LONG_GAP_DAYS)
    if len(gaps):
        notes.append(f"A gap of over two weeks follows {days_in_words(panel.dates[gaps])}. Models run across it.")
    weekend = ~np.is_busday(panel.dates)
    if 0 < weekend.mean() < 0.2:
        notes.append(f"Weekend rows are kept as trading days: {days_in_words(panel.dates[weekend])}.")
    if "close" in panel:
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
