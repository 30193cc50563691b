"""Singular spectrum analysis of the index, alone and under Holt-Winters (Degiannakis, Filis and Hassani 2018)."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volkernels.core.compiling import padded_size
from volkernels.series.autoregression import iterate
from volkernels.series.holt_winters import rolling_holt_winters
from volkernels.series.ssa import Decomposition, SsaForecasts, rolling_ssa, ssa_decomposition
from volkernels.series.ssa_holt_winters import rolling_ssa_holt_winters, summed
from volkernels.series.ssa_length import best_length
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis, Count, auto_or_whole
from volsweep.models.cell import Cell
from volsweep.models.family import Skip
from volsweep.models.series.holt_winters import PERIOD, SEASONALITY, check_period, smoothing_cost
from volsweep.models.series.index_model import History, IndexModel, Paths, relative_size

_LENGTHS = (5, 10, 15, 20, 30)

LENGTH = Axis(
    "ssa_length", Annotated[Any, auto_or_whole(2)], "auto", "days in an SSA stretch; auto: by the first window"
)
COMPONENTS = Axis("ssa_components", Count, 3, "leading SSA components that are kept")
DECOMPOSE = Axis(
    "decompose",
    Literal["window", "whole_sample"],
    "window",
    "what SSA decomposes; whole_sample looks ahead, and shows what that is worth",
    inherited=False,
)


class Spectral(IndexModel):
    """A model that forecasts from the leading components of the index."""

    def axes(self) -> tuple[Axis, ...]:
        return (*super().axes(), LENGTH, COMPONENTS, DECOMPOSE)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        window, components, shortest = cell["window"], cell["ssa_components"], _lengths(cell)[0]
        if shortest <= components:
            raise Skip(f"ssa_length: {shortest} must be above ssa_components: {components}")
        if window < 2 * shortest:
            raise Skip(f"window: {window} must be at least twice the SSA length, {shortest}")
        return super().inputs(panel, cell)

    def looks_ahead(self, cell: Cell) -> bool:
        return bool(cell["decompose"] == "whole_sample")

    def cost(self, cells: Sequence[Cell]) -> float:
        if self.looks_ahead(cells[0]):
            return 1e-6
        room = padded_size(_lengths(cells[0])[-1], 32) / 32
        return 1e-4 * room * (relative_size(cells[0]) + room)

    def chosen(self, panel: Panel, cell: Cell) -> dict[str, int]:
        if cell["ssa_length"] != "auto":
            return {}
        first_window = self.history(panel, cell, range(0)).levels[: cell["window"]]
        season = (cell["period"], cell["seasonality"]) if "period" in cell.settings else None
        return {"ssa_length": best_length(first_window, _lengths(cell), cell["ssa_components"], season)}

    def paths(self, panel: Panel, cell: Cell, history: History, steps: int) -> Paths:
        length = self.chosen(panel, cell).get("ssa_length", cell["ssa_length"])
        if self.looks_ahead(cell):
            whole = ssa_decomposition(history.levels, length, cell["ssa_components"])
            return Paths(*self.from_whole_sample(whole, cell, history, steps))
        return Paths(*self.from_windows(length, cell, history, steps))

    @abstractmethod
    def from_windows(self, length: int, cell: Cell, history: History, steps: int) -> SsaForecasts:
        """Forecasts from each window's own components."""

    @abstractmethod
    def from_whole_sample(self, whole: Decomposition, cell: Cell, history: History, steps: int) -> SsaForecasts:
        """Forecasts from components whose every day is an average of the days before it and after it."""


class Ssa(Spectral):
    """The recurrent forecast of the components' sum."""

    def from_windows(self, length: int, cell: Cell, history: History, steps: int) -> SsaForecasts:
        levels, _, start, stop, wanted = history
        return rolling_ssa(levels, start, stop, steps, length, cell["ssa_components"], wanted)

    def from_whole_sample(self, whole: Decomposition, cell: Cell, history: History, steps: int) -> SsaForecasts:
        lags = len(whole.recurrence)
        latest = sliding_window_view(whole.components.sum(axis=0), lags)[history.stop[history.wanted] - lags, ::-1]
        path = iterate(latest, np.broadcast_to(whole.recurrence, latest.shape), steps)
        return SsaForecasts(path, np.zeros(len(path), np.int8))


class SsaHoltWinters(Spectral):
    """The sum of each component's Holt-Winters forecast."""

    def axes(self) -> tuple[Axis, ...]:
        return (*super().axes(), PERIOD, SEASONALITY)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        check_period(cell)
        return super().inputs(panel, cell)

    def cost(self, cells: Sequence[Cell]) -> float:
        return super().cost(cells) + smoothing_cost(cells[0], cells[0]["ssa_components"])

    def from_windows(self, length: int, cell: Cell, history: History, steps: int) -> SsaForecasts:
        levels, _, start, stop, wanted = history
        season = cell["period"], cell["seasonality"]
        return rolling_ssa_holt_winters(levels, start, stop, steps, length, cell["ssa_components"], *season, wanted)

    def from_whole_sample(self, whole: Decomposition, cell: Cell, history: History, steps: int) -> SsaForecasts:
        arguments = history.start, history.stop, steps, cell["period"], cell["seasonality"], history.wanted
        return summed([rolling_holt_winters(component, *arguments) for component in whole.components])


def _lengths(cell: Cell) -> list[int]:
    """The cell's length, or the candidates for it, shortest first."""
    if cell["ssa_length"] != "auto":
        return [cell["ssa_length"]]
    components = cell["ssa_components"]
    shortest, *others = [length for length in _LENGTHS if length > components] or [2 * components]
    return [shortest, *(length for length in others if 2 * length <= cell["window"])]
