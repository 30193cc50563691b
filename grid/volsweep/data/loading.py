"""An asset's panels: its daily or intraday data, with its implied quotes joined."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from volsweep.data.assets import Asset
from volsweep.data.daily.calendar import daily_panel
from volsweep.data.daily.implied import INDEX, on_index_days, with_implied
from volsweep.data.daily.series import Series
from volsweep.data.intraday import intraday_panels, is_cached
from volsweep.data.panel import Panel
from volsweep.foundation.errors import InputError


def load_panels(asset: Asset, intervals: Sequence[str | None] = (None,), cache: Path | None = None) -> list[Panel]:
    """One panel for each sampling interval. None is the entry's own, and the only one that daily data have."""
    if asset.intraday_entry is not None:
        measured = intraday_panels(asset.name, asset.intraday_entry, asset.intraday_files, intervals, cache)
        return [_completed(asset, _with_daily(asset, panel)) for panel in measured]
    daily = daily_panel(asset.name, asset.daily, asset.daily_entries, asset.target) if asset.daily else None
    return [_completed(asset, daily)] * len(intervals)


def is_prepared(asset: Asset, intervals: Sequence[str | None], cache: Path | None) -> bool:
    """Whether `load_panels` would parse no intraday file."""
    return asset.intraday_entry is None or is_cached(asset.intraday_entry, asset.intraday_files, intervals, cache)


def _with_daily(asset: Asset, panel: Panel) -> Panel:
    """Daily files beside an intraday source bring official prices or the user's own columns."""
    if not asset.daily:
        return panel
    if any("rv" in part.columns for part in asset.daily) or any(entry.proxy for entry in asset.daily_entries):
        raise InputError(f"assets.{asset.name}: both daily and intraday give rv. Keep one, or make two assets.")
    measures = Series("the intraday data", panel.dates, dict(panel.columns), units_given=True)
    joined = daily_panel(asset.name, [measures, *asset.daily], asset.daily_entries, asset.target)
    quality = {f"daily_{key}": value for key, value in joined.quality.items()} | dict(panel.quality)
    return replace(joined, proxy=panel.proxy, quality=quality, notes=panel.notes + joined.notes)


def _completed(asset: Asset, panel: Panel | None) -> Panel:
    if panel is None or (asset.target == "implied" and INDEX in asset.implied):
        own_days, panel = True, on_index_days(asset.name, panel, asset.implied)
    else:
        own_days = False
    panel = with_implied(panel, asset.implied, own_days, asset.intraday)
    span = {"days": len(panel), "first_day": str(panel.dates[0]), "last_day": str(panel.dates[-1])}
    return replace(panel, quality={**panel.quality, **span})
