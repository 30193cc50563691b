"""The check that a model's forecasts use no later data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from volsweep.data.panel import Panel
from volsweep.data.simulated import simulated_panel
from volsweep.errors import InputError
from volsweep.models.cell import Forecasts
from volsweep.study.single import forecast_cell


class LookAheadError(AssertionError):
    """A forecast changed when only data after its origin did."""


def check_no_look_ahead(
    model: str,
    panel: Panel | None = None,
    *,
    models: Mapping[str, Any] | None = None,
    tolerance: float = 1e-9,
    **settings: Any,
) -> int:
    """Raise `LookAheadError` unless the forecasts up to a day survive both changing and removing all later days.

    Returns the number of forecasts compared.
    """
    panel = simulated_panel() if panel is None else panel
    original = forecast_cell(model, panel, models=models, **settings)
    if len(original) < 2:
        raise InputError(f"{model} makes too few forecasts on {len(panel)} days to be checked. Use a shorter window.")
    day = int(original.origins[(len(original) - 1) // 2])
    for what, other in [("changed", _changed_after(panel, day)), ("removed", panel.take(slice(day + 1)))]:
        again = forecast_cell(model, other, models=models, **settings)
        origin = first_difference(original.within(range(day + 1)), again.within(range(day + 1)), tolerance)
        if origin is not None:
            raise LookAheadError(
                f"{model} looks ahead: its forecast from {panel.dates[origin]} differs "
                f"when the data after {panel.dates[day]} is {what}."
            )
    return len(original.within(range(day + 1)))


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
