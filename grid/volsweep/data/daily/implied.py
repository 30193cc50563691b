"""Implied-volatility quotes, and how they join a panel without look-ahead."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volsweep.data.daily.checks import require_daily, require_positive
from volsweep.data.daily.entry import ImpliedEntry
from volsweep.data.daily.fills import without_fills
from volsweep.data.daily.joining import join_series
from volsweep.data.daily.series import Series, on_dates
from volsweep.data.dates import Dates, days_in_words
from volsweep.data.intraday import day_ends
from volsweep.data.intraday.clocks import parse_time_of_day
from volsweep.data.panel import Panel
from volsweep.data.sessions import Schedule
from volsweep.foundation.errors import InputError

INDEX = "iv_monthly"


class Quotes(NamedTuple):
    series: Series
    """Its `close` is in annualised percent."""
    observed_at: str | None
    carry: int


def checked_quotes(parts: Sequence[Series], entry: ImpliedEntry) -> Quotes:
    for part in parts:
        require_daily(part)
        require_positive(part, "close", "volatility")
    series = join_series(parts, entry.conflicts)
    median = np.median(series.columns["close"])
    if entry.units == "decimal":
        series.columns["close"] = 100 * series.columns["close"]
    elif entry.units is None and not 1.5 < median < 300:
        raise InputError(
            f"{series.name}: the median quote is {median:.3g}, but implied volatility is read as annualised percent, "
            "such as 18.5. Set units: decimal if 0.185 means that, or units: percent to take the values as they are."
        )
    return Quotes(series, entry.observed_at, entry.carry)


def on_index_days(asset: str, panel: Panel | None, implied: Mapping[str, Quotes], schedule: Schedule) -> Panel:
    """A panel of the days on which the index is quoted, with whatever the asset has on them."""
    quotes = implied.get(INDEX) or next(iter(implied.values()))
    series = replace(quotes.series, notes=[], counts=quotes.series.counts.copy())
    series = without_fills(series, schedule, holidays=False)
    dates = series.dates
    if panel is None:
        quality = {key: series.counts[key] for key in ("rows_read", "empty_rows", "filled_days")}
        return Panel(asset, dates, {}, "", quality, tuple(series.notes), schedule.year(dates))
    columns = {name: on_dates(dates, panel.dates, values) for name, values in panel.columns.items()}
    return replace(panel, dates=dates, columns=columns, notes=(*panel.notes, *series.notes))


def with_implied(panel: Panel, implied: Mapping[str, Quotes], own_days: bool, intraday: bool) -> Panel:
    """`own_days` says that the panel's calendar is the index's, whose quotes then stay on their dates."""
    columns, quality, notes = dict(panel.columns), dict(panel.quality), list(panel.notes)
    for column, quotes in implied.items():
        name = quotes.series.name
        known = quotes.series.dates if own_days else _days_known(panel, quotes)
        latest = np.searchsorted(known, panel.dates, side="right") - 1
        age = np.busday_count(known[latest] + 1, panel.dates + 1)
        # A quote that becomes known on a weekend is fresh on Monday.
        age -= ~np.is_busday(known[latest]) & (age > 0)
        repeated = np.diff(latest, prepend=-2) == 0
        usable = (latest >= 0) & (age <= quotes.carry) & ~(repeated & (quotes.carry == 0))
        if not usable.any():
            raise InputError(
                f"{name}: its quotes, {known[0]} to {known[-1]}, share no day with {panel.asset}, "
                f"{panel.dates[0]} to {panel.dates[-1]}. Check the files with volsweep inspect."
            )
        columns[column] = np.where(usable, quotes.series.columns["close"][latest], np.nan)
        carried = panel.dates[usable & (repeated | (age > 0))]
        missing = panel.dates[~usable]
        quality |= {f"{column}_carried": len(carried), f"{column}_missing": len(missing)}
        notes += quotes.series.notes
        if len(carried):
            notes.append(f"{column}: the last quote is carried forward over {days_in_words(carried)}.")
        if len(missing):
            notes.append(f"{column}: there is no quote on {days_in_words(missing)}.")
        if (known > quotes.series.dates).any():
            notes.append(f"{column}: quotes taken after the trading day's end count from the next day.")
        elif intraday and not own_days and quotes.observed_at is None:
            notes.append(
                f"{column}: each quote is taken as known when its day ends at {quality['day_end']}. "
                "If it was taken later, set observed_at, or forecasts will look ahead."
            )
    return replace(panel, columns=columns, quality=quality, notes=tuple(dict.fromkeys(notes)))


def _days_known(panel: Panel, quotes: Quotes) -> Dates:
    """For each quote, the first date whose trading day ends no earlier than it was taken."""
    dates = quotes.series.dates
    if quotes.observed_at is None:
        return dates
    if "day_end" not in panel.quality:
        raise InputError(
            f"assets.{panel.asset}: observed_at must be compared with the end of the trading day. "
            'Add it to the daily source, as in day_end: "16:00 America/New_York".'
        )
    taken = parse_time_of_day(quotes.observed_at).on(dates)
    delay = sum((taken > day_ends(replace(panel, dates=dates + days))).astype(np.int64) for days in (0, 1))
    return dates + delay
