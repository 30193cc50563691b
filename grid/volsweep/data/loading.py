"""An asset's panels: its daily or intraday data, with its implied quotes joined."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from volsweep.data.assets import Asset
from volsweep.data.daily.implied import INDEX, on_index_days, with_implied
from volsweep.data.daily.panels import daily_panel
from volsweep.data.daily.series import Series
from volsweep.data.intraday import intraday_panels, is_cached
from volsweep.data.panel import TRADING_DAYS, Panel
from volsweep.data.portfolio import portfolio_panel
from volsweep.data.sessions import QUARTER, Schedule, calendar_remarks
from volsweep.foundation.errors import InputError


def load_panels(asset: Asset, intervals: Sequence[str | None] = (None,), cache: Path | None = None) -> list[Panel]:
    """One panel for each sampling interval. None is the entry's own, and the only one that daily data have."""
    if asset.intraday_entry is not None:
        measured = intraday_panels(asset.name, asset.intraday_entry, asset.intraday_files, intervals, cache)
        return [_completed(asset, _with_daily(asset, panel)) for panel in measured]
    daily = None
    if asset.members:
        members = [(_with_every_close(member, cache), weight) for member, weight in asset.members]
        daily = portfolio_panel(asset.name, members, asset.target, asset.schedule)
    elif asset.daily:
        daily = daily_panel(asset.name, asset.daily, asset.daily_entries, asset.target, asset.schedule)
    return [_completed(asset, daily)] * len(intervals)


def is_prepared(asset: Asset, intervals: Sequence[str | None], cache: Path | None) -> bool:
    """Whether `load_panels` would parse no intraday file."""
    if asset.intraday_entry is None:
        return all(is_prepared(member, (None,), cache) for member, _ in asset.members)
    return is_cached(asset.intraday_entry, asset.intraday_files, intervals, cache)


def _with_every_close(member: Asset, cache: Path | None) -> Panel:
    """The same days, whatever the study's target."""
    unquoted = {} if member.daily or member.intraday or member.members else member.implied
    return load_panels(replace(member, target="var_es", implied=unquoted), cache=cache)[0]


def _with_daily(asset: Asset, panel: Panel) -> Panel:
    """Daily files beside an intraday source bring official prices or the user's own columns."""
    if not asset.daily:
        return replace(panel, days_per_year=asset.schedule.year(panel.dates))
    if any("rv" in part.columns for part in asset.daily) or any(entry.proxy for entry in asset.daily_entries):
        raise InputError(f"assets.{asset.name}: both daily and intraday give rv. Keep one, or make two assets.")
    measures = Series("the intraday data", panel.dates, dict(panel.columns), units_given=True)
    joined = daily_panel(asset.name, [measures, *asset.daily], asset.daily_entries, asset.target, asset.schedule)
    quality = {f"daily_{key}": value for key, value in joined.quality.items()} | dict(panel.quality)
    return replace(joined, proxy=panel.proxy, quality=quality, notes=panel.notes + joined.notes)


def _completed(asset: Asset, panel: Panel | None) -> Panel:
    if panel is None or (asset.target == "implied" and INDEX in asset.implied):
        own_days, panel = True, on_index_days(asset.name, panel, asset.implied, asset.schedule)
    else:
        own_days = False
    panel = _on_schedule(with_implied(panel, asset.implied, own_days, asset.intraday), asset.schedule)
    facts = {"days_per_year": panel.days_per_year, "return_units": "own" if panel.additive else "percent"}
    span = {"days": len(panel), "first_day": str(panel.dates[0]), "last_day": str(panel.dates[-1])}
    return replace(panel, quality={**panel.quality, **facts, **span})


def _on_schedule(panel: Panel, schedule: Schedule) -> Panel:
    """With the coming sessions, and with what the calendar says of the days that it has."""
    dates, quality, notes = panel.dates.astype("datetime64[D]"), dict(panel.quality), list(panel.notes)
    if schedule.days_per_year is None:
        if len(dates) > QUARTER and (lately := schedule.year(dates[-QUARTER:])) != panel.days_per_year:
            notes.append(
                f"A year has {panel.days_per_year} days, as the first days suggest, but the last suggest {lately}. "
                "Set days_per_year to choose."
            )
        elif panel.days_per_year != TRADING_DAYS:
            notes.append(f"It trades every day, so a year has {panel.days_per_year} days (days_per_year overrides).")
    counts, remarks = calendar_remarks(schedule, dates)
    return replace(panel, quality=quality | counts, notes=(*notes, *remarks), sessions=schedule.live_days(dates))
