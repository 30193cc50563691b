"""What the models of a series itself share: one fit for every horizon and quantile, and the windows of that fit."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from volkernels.core.optimiser import STRIDES
from volkernels.core.windows import Window
from volsweep.models.axes import REFIT_EVERY, SCHEME, WINDOW, Axis
from volsweep.models.cell import Cell
from volsweep.models.family import Family, Skip
from volsweep.models.targets import period_ends
from volsweep.models.windows import estimation_windows, refit_interval

Fits = TypeVar("Fits", bound=tuple[Any, ...])

SHORTEST_WINDOW = 30


class SeriesModel(Family):
    def axes(self) -> tuple[Axis, ...]:
        return WINDOW, SCHEME, REFIT_EVERY

    def days_needed(self, cell: Cell) -> int:
        return window_days(cell) + 1

    def sharing(self, cell: Cell) -> Hashable:
        return cell.without("horizon", "quantile", "aggregate", "plausibility", "guard")


def window_days(cell: Cell) -> int:
    """These models read every day. Where origins are sampled, the window covers as many periods as a regression's."""
    return int(cell["window"] * cell.get("origin_every", 1))


def check_window(cell: Cell) -> None:
    if window_days(cell) < SHORTEST_WINDOW:
        raise Skip(f"a window of {window_days(cell)} days is too short for a likelihood. Use {SHORTEST_WINDOW} or more")


def fitting_cost(cell: Cell, seconds_a_day: float) -> float:
    """For each origin, given what a fit takes for each day of its window."""
    days = window_days(cell) + 1500 * (cell["scheme"] == "expanding")
    # Rare refits cost more each: they start further from their optimum, and fill the kernel's lanes less well.
    return float((3e-5 + seconds_a_day * days) / (refit_interval(cell) * cell.get("origin_every", 1)) ** 0.5)


class Refits(NamedTuple):
    """The kernels see the panel positions `rows`. Origin `origins[j]` is row `through[j] - 1` of those, and uses the
    parameters of window `fit[j]`."""

    rows: NDArray[np.int64]
    bounds: Window
    origins: NDArray[np.int64]
    through: NDArray[np.int64]
    fit: NDArray[np.int64]

    @classmethod
    def of(
        cls, usable_rows: NDArray[np.bool_], cell: Cell, span: range, usable_origins: NDArray[np.bool_] | bool = True
    ) -> "Refits | None":
        """None if `span` has no origin. Windows before the span come too, back to where a chain of warm starts begins
        when the whole panel is fitted, so that no fit depends on the span."""
        in_days = replace(cell, settings={**cell.settings, "window": window_days(cell)})
        candidates = usable_rows & usable_origins & period_ends(len(usable_rows), cell)
        rows, start, stop, origins, fit = estimation_windows(usable_rows, candidates, 0, in_days, range(span.stop))
        origins, fit = origins[origins >= span.start], fit[origins >= span.start]
        if not len(origins):
            return None
        first = fit[0] - fit[0] % STRIDES[0]
        return cls(rows, (start[first:], stop[first:]), origins, np.searchsorted(rows, origins) + 1, fit - first)

    @property
    def wanted(self) -> NDArray[np.int64]:
        return np.arange(self.fit[0], self.fit[-1] + 1)

    def by_origin(self, fits: Fits) -> Fits:
        """The fits of the `wanted` windows, with a row for each origin."""
        return pick(fits, self.fit - self.fit[0])


def pick(fits: Fits, rows: int | NDArray[np.int64]) -> Fits:
    return type(fits)(*(field[rows] for field in fits))


def aggregated(path: NDArray[np.float64], cell: Cell) -> NDArray[np.float64]:
    """The cell's target, from a row of daily variance forecasts for each origin."""
    horizon = cell["horizon"]
    return np.asarray(path[:, :horizon].mean(axis=1) if cell["aggregate"] == "mean" else path[:, horizon - 1])
