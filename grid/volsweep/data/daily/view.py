"""A daily file as `volsweep inspect` shows it, with `--csv` and without."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from volsweep.data.daily.checks import frequency, unlike_prices
from volsweep.data.daily.entry import DailyEntry
from volsweep.data.daily.interpretation import interpreted, is_doubtful
from volsweep.data.daily.panels import unit_mismatch
from volsweep.data.daily.proxies import default_proxy
from volsweep.data.daily.series import ADJUSTED, PNL, RETURNS, UNADJUSTED, Series
from volsweep.data.panel import TRADING_DAYS
from volsweep.data.reading.names import FIELDS
from volsweep.data.sessions import Schedule, calendar_remarks

_VALUE = " value"
_LABELS = {RETURNS: "return", PNL: "pnl", _VALUE: "value", ADJUSTED: "adjusted close", UNADJUSTED: "unadjusted close"}


class View(NamedTuple):
    table: pl.DataFrame
    frequency: str
    empty_rows: int
    sources: dict[str, str]
    facts: dict[str, str]
    notes: list[str]


def daily_view(parts: Sequence[Series], entry: DailyEntry) -> View:
    """What a study would refuse as a daily source is shown all the same, with a note: it may be a regressor."""
    notes = [f"{part.name}: {unlike_prices(part)}" for part in parts if is_doubtful(part)]
    parts = [_as_values(part) if is_doubtful(part) else part for part in parts]
    schedule = Schedule(entry.calendar, entry.days_per_year)
    series = interpreted(parts, schedule, entry.conflicts)
    notes += _warnings(series, schedule)
    facts = _facts(series, entry)
    series = series.take(np.arange(series.counts["base_days"], len(series.dates)))
    columns = {name: series.columns[name] for name in (*FIELDS, *entry.columns) if name in series.columns}
    if _VALUE in series.columns:
        columns = {"value": series.columns[_VALUE]} | columns
    if key := series.made_from:
        changes = {"pnl": series.columns[PNL]} if key == PNL else {"return": (100 * series.columns[RETURNS]).round(12)}
        columns = changes | {name: values for name, values in columns.items() if name != "close" or "high" in columns}
    table = pl.DataFrame({"date": series.dates, **columns}, nan_to_null=True)
    sources = {_LABELS.get(name, name): column for name, column in series.sources.items()}
    notes = list(dict.fromkeys(notes + series.notes))
    return View(table, frequency(series.dates), series.counts["empty_rows"], sources, facts, notes)


def _as_values(part: Series) -> Series:
    return replace(part.renamed("close", _VALUE).without(ADJUSTED, UNADJUSTED, RETURNS), guessed=False)


def _facts(series: Series, entry: DailyEntry) -> dict[str, str]:
    facts = {}
    if series.made_from == RETURNS:
        facts["returns"] = f"{series.convention}; outputs are simple returns in percent"
    if series.units in ("decimal", "percent"):
        squared = series.units == "percent" and entry.scale not in ("volatility", "annualised")
        how = "as given" if series.units_given else "inferred"
        facts["units"] = f"{series.units}{' squared' * squared} ({how}); outputs are in percent squared"
    if "rv" not in series.columns and (proxy := entry.proxy or default_proxy(series.columns)):
        facts["variance"] = f"none in the file: as a daily source, rv is the {proxy} proxy"
    if series.days_per_year != TRADING_DAYS:
        facts["year"] = f"{series.days_per_year} days"
    return facts


def _warnings(series: Series, schedule: Schedule) -> list[str]:
    notes = calendar_remarks(schedule, series.dates)[1]
    if (step := frequency(series.dates)) != "daily":
        notes.append(f"The rows are {step}: a study needs daily data, and refuses this file.")
    if series.counts["conflicting_rows"]:
        notes.append(f"{series.counts['conflicting_rows']:,} conflicting rows were dropped.")
    if "rv" in series.columns:
        if unusable := int((series.columns["rv"] <= 0).sum()):
            notes.append(f"rv is zero or negative on {unusable:,} days, which a study drops.")
        if mismatch := unit_mismatch(series):
            notes.append(f"A study refuses this file: {mismatch}")
    return notes
