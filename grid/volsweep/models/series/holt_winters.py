"""Holt-Winters smoothing of the index's level (Degiannakis, Filis and Hassani 2018, eqs. 2-3)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from volkernels.series.holt_winters import SHORT_WINDOW, Seasonality, rolling_holt_winters, shortest_window
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis, Count
from volsweep.models.cell import Cell
from volsweep.models.family import Skip
from volsweep.models.series.index_model import History, IndexModel, Paths, relative_size

PERIOD = Axis("period", Count, 5, "days in a Holt-Winters season; 1: no season")
SEASONALITY = Axis("seasonality", Seasonality, "auto", "Holt-Winters season; auto: the better fit in each window")


class HoltWinters(IndexModel):
    version: ClassVar[int] = 3

    def axes(self) -> tuple[Axis, ...]:
        return (*super().axes(), PERIOD, SEASONALITY)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        check_period(cell)
        return super().inputs(panel, cell)

    def shortest_window(self, cell: Cell) -> int:
        return shortest_window(cell["period"])

    def cost(self, cells: Sequence[Cell]) -> float:
        return smoothing_cost(cells[0], series=1)

    def paths(self, panel: Panel, cell: Cell, history: History, steps: int) -> Paths:
        levels, _, start, stop, wanted = history
        fits = rolling_holt_winters(levels, start, stop, steps, cell["period"], cell["seasonality"], wanted)
        return Paths(fits.forecast, fits.status, smoothing_parameters(fits.weights, fits.multiplicative))


def smoothing_parameters(
    weights: NDArray[np.float64], multiplicative: NDArray[np.bool_], suffix: str = ""
) -> dict[str, NDArray[np.float64]]:
    """The three weights, and 1 where the season is multiplicative."""
    names, values = ("alpha", "beta", "gamma", "multiplicative"), (*weights.T, multiplicative.astype(float))
    return {name + suffix: each for name, each in zip(names, values, strict=True)}


def check_period(cell: Cell) -> None:
    window, period = cell["window"], cell["period"]
    if window < shortest_window(period):
        raise Skip(f"window: {window} is too short for period: {period}, which takes {shortest_window(period)} days")


def smoothing_cost(cell: Cell, series: int) -> float:
    """Seconds for each origin to smooth `series` series, of which one is positive and may be fitted both ways."""
    fits = series + (cell["seasonality"] != "additive" and cell["period"] > 1)
    each = 2e-3 if cell["window"] < SHORT_WINDOW and cell["scheme"] != "expanding" else 2e-4
    return float(each * fits * relative_size(cell) * ((cell["period"] + 4) / 9) ** 1.5)
