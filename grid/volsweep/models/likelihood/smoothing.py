"""Exponentially weighted variance: nothing is fitted, and every horizon gets the same daily variance."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from volkernels.core.status import Status
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job
from volsweep.models.forms import Series
from volsweep.models.rules.tail import Tail, signed
from volsweep.models.targets import TARGET_COLUMN, period_ends

DECAY = Axis("decay", Annotated[float, Field(gt=0, lt=1)], 0.94, "the weight of a day relative to the day after it")
WARM_UP = 22


class Smoothing(Family):
    def axes(self) -> tuple[Axis, ...]:
        return (DECAY,)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return (TARGET_COLUMN[cell.target],)

    def days_needed(self, cell: Cell) -> int:
        return WARM_UP + (cell.target == "var_es")

    def cost(self, cells: Sequence[Cell]) -> float:
        return 2e-7 * len(cells)


class Ewma(Smoothing):
    """Of realized variance, which is the squared return where the asset has only closes."""

    targets: ClassVar[tuple[str, ...]] = ("variance",)
    version: ClassVar[int] = 2

    def forecast(self, job: Job) -> list[Forecasts]:
        return [_smoothed(job.panel["rv"], cell).within(job.span) for cell in job.cells]


class RiskMetrics(Smoothing):
    """Normal returns with no mean, whose variance is that of the smoothed squared returns times the horizon."""

    targets: ClassVar[tuple[str, ...]] = ("var_es",)

    def forecast(self, job: Job) -> list[Forecasts]:
        squares = job.panel.returns() ** 2
        return [_normal_tail(_smoothed(squares, cell).within(job.span), cell) for cell in job.cells]


def _smoothed(daily: Series, cell: Cell) -> Forecasts:
    """The weights are scaled to sum to one, so no starting value is needed."""
    mean = pd.Series(daily).ewm(alpha=1 - cell["decay"], min_periods=WARM_UP, ignore_na=True).mean().to_numpy()
    origins = np.flatnonzero(np.isfinite(daily) & np.isfinite(mean) & period_ends(len(daily), cell))
    status = np.where(mean[origins] > 0, Status.OK, Status.CONSTANT_WINDOW).astype(np.int8)
    return Forecasts(origins, mean[origins], status)


def _normal_tail(variance: Forecasts, cell: Cell) -> Forecasts:
    level, sigma = Tail.of(cell["quantile"]).level, np.sqrt(cell["horizon"] * variance.forecast)
    quantile = NormalDist().inv_cdf(level)
    shortfall = -NormalDist().pdf(quantile) / level
    return signed(cell, Forecasts(variance.origins, sigma * quantile, variance.status, sigma * shortfall))
