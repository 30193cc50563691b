"""The forecast of no change."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from volkernels.core.status import Status
from volsweep.data.panel import Panel
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job
from volsweep.models.forms import above_zero
from volsweep.models.sample import latest_target
from volsweep.models.targets import period_ends


class RandomWalk(Family):
    """The target's latest value: the mean of the last `horizon` days, or the origin's day for `aggregate: point`."""

    targets: ClassVar[tuple[str, ...]] = ("variance",)
    version: ClassVar[int] = 2

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return ("rv",)

    def days_needed(self, cell: Cell) -> int:
        return int(cell["horizon"]) if cell["aggregate"] == "mean" else 1

    def cost(self, cells: Sequence[Cell]) -> float:
        return 5e-8 * len(cells)

    def forecast(self, job: Job) -> list[Forecasts]:
        return [_no_change(job.panel, cell).within(job.span) for cell in job.cells]


def _no_change(panel: Panel, cell: Cell) -> Forecasts:
    latest = latest_target(panel, cell, "variance")
    forecast = above_zero(latest)
    origins = np.flatnonzero(np.isfinite(forecast) & period_ends(len(panel), cell))
    status = np.where(latest[origins] > 0, Status.OK, Status.FLOORED).astype(np.int8)
    return Forecasts(origins, forecast[origins], status)
