"""The check that a model's forecasts use no later data."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from volsweep.data.assets import resolve_assets
from volsweep.data.loading import load_panels
from volsweep.data.panel import Panel
from volsweep.data.simulated import simulated_panel
from volsweep.devices.opening import on_cpu
from volsweep.foundation.errors import InputError
from volsweep.models.cell import Forecasts
from volsweep.models.custom.source import stop_if_loading
from volsweep.models.family import Skip
from volsweep.models.registry import Catalogue
from volsweep.study.single import forecast_cell

_DAYS_BEYOND_THE_WINDOW = 400


class LookAheadError(AssertionError):
    """A forecast changed when only data after its origin did."""


@on_cpu()
def check_no_look_ahead(
    model: str | type,
    data: Any = None,
    *,
    models: Mapping[str, Any] | None = None,
    tolerance: float = 1e-9,
    **settings: Any,
) -> int:
    """Raise `LookAheadError` unless the forecasts up to a day survive both changing and removing all later days.

    `model` is a name, a `Model` class or `file.py:Class`, and `settings` are values of its axes. `models` holds
    definitions, as a study's block of that name does. The data is a simulated asset that has every standard column,
    unless `data` gives an asset's entry in a study or a daily DataFrame. A model that pools assets gets two more, made
    from this one, and may not use their values of the origin's own date. Returns the number of forecasts compared.
    """
    stop_if_loading()
    for axis, value in settings.items():
        if isinstance(value, list | tuple | range):
            raise InputError(f"{axis}: the check takes one value of each axis, not {value}.")
    if not isinstance(model, str) or ".py:" in model:
        name = getattr(model, "__name__", str(model).rpartition(":")[2])
        model, models = name, {**(models or {}), name: {"class": model}}
    panel = _panel(data, settings.get("window", Catalogue(models)[model].defaults("variance").get("window", 0)))
    peers = _other_markets(panel)
    try:
        original = forecast_cell(model, panel, models=models, peers=peers, **settings)
    except Skip as skip:
        raise InputError(f"{model} cannot be checked on this data: {skip}.") from None
    if len(original) < 2:
        raise InputError(f"{model} makes too few forecasts on {len(panel)} days to be checked. Use a shorter window.")
    # A user's model may leak into its first forecasts alone, as a back-fill does, or into a few, as a cap does.
    cuts = [0, 0.5, 0.9] if Catalogue(models)[model].family_name == "class" else [0.5]
    days = original.origins[np.unique([int((len(original) - 1) * cut) for cut in cuts])].tolist()
    for day in reversed(days):
        for what, altered in [("changed", _changed_after), ("removed", _removed_after)]:
            others = [altered(peer, int(np.searchsorted(peer.dates, panel.dates[day])) - 1) for peer in peers]
            again = forecast_cell(model, altered(panel, day), models=models, peers=others, **settings)
            origin = first_difference(original.within(range(day + 1)), again.within(range(day + 1)), tolerance)
            if origin is not None:
                raise LookAheadError(
                    f"{model} looks ahead: its forecast from {panel.dates[origin]} differs "
                    f"when the data after {panel.dates[day]} is {what}."
                )
    return len(original.within(range(days[-1] + 1)))


def _panel(data: Any, window: int) -> Panel:
    if data is None:
        return simulated_panel(window + _DAYS_BEYOND_THE_WINDOW)
    if isinstance(data, Panel):
        return data
    asset, *_ = resolve_assets({"data": data if isinstance(data, Mapping) else {"daily": data}}, Path.cwd())
    return load_panels(asset)[0]


def _other_markets(panel: Panel) -> list[Panel]:
    """One on the same calendar, and one with holidays of its own."""
    other = _changed_after(panel, -1)
    return [replace(other, asset="same days"), replace(other.take(np.arange(len(panel)) % 9 > 0), asset="holidays")]


def _removed_after(panel: Panel, day: int) -> Panel:
    return panel.take(slice(day + 1))


def _changed_after(panel: Panel, day: int) -> Panel:
    """Later days get other values in every column, in both level and shape. Prices share one factor, to stay bars."""
    rng = np.random.default_rng(0)
    later = np.arange(len(panel)) > day
    prices = np.where(later, 0.9 * np.exp(0.03 * rng.standard_normal(len(panel))), 1)
    columns = {}
    for name, values in panel.columns.items():
        factor = np.where(later, rng.uniform(1.2, 3, len(panel)), 1)
        columns[name] = values * (prices if name in ("open", "high", "low", "close") else factor)
    return replace(panel, columns=columns)


def first_difference(one: Forecasts, other: Forecasts, tolerance: float) -> int | None:
    """The first origin that only one of the two forecasts, or at which they differ by more than `tolerance`."""
    if not np.array_equal(one.origins, other.origins):
        return int(np.setxor1d(one.origins, other.origins)[0])
    same = np.ones(len(one), bool)
    for left, right in [(one.forecast, other.forecast), (one.es, other.es)]:
        if left is not None and right is not None:
            same &= np.isclose(left, right, rtol=tolerance, atol=tolerance, equal_nan=True)
    return None if same.all() else int(one.origins[np.argmin(same)])
