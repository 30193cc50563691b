"""Direct regressions of future variance on named regressors: the HAR family (Corsi 2009) and its extensions."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np

from volkernels.core.status import Status
from volkernels.regression.least_squares import LeastSquaresFits, rolling_least_squares, rolling_weighted_least_squares
from volsweep.data.panel import Panel
from volsweep.models.axes import ESTIMATOR, FORM, REFIT_EVERY, SCHEME, WINDOW, Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job
from volsweep.models.forms import Series, to_variance
from volsweep.models.regressors import (
    VARIANCES,
    Regressors,
    design_matrix,
    regression_inputs,
    regressor_axes,
    warm_up,
)
from volsweep.models.rules.repairs import INSANITY_FILTER, repaired
from volsweep.models.sample import Sample, Stretch, days_to_learn, direct_target


class Regression(Family):
    """One regression for each horizon, on a constant and `regressors`."""

    targets: ClassVar[tuple[str, ...]] = ("variance",)
    version: ClassVar[int] = 2
    regressors: Regressors

    def axes(self) -> tuple[Axis, ...]:
        return (WINDOW, SCHEME, ESTIMATOR, FORM, REFIT_EVERY, INSANITY_FILTER, *regressor_axes(self.regressors))

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return regression_inputs(self.regressors, panel, cell)

    def days_needed(self, cell: Cell) -> int:
        return warm_up(self.regressors) + days_to_learn(cell["window"], cell)

    def sharing(self, cell: Cell) -> Hashable:
        return cell.without("window", "scheme", "estimator", "refit_every", "insanity_filter", "guard")

    def cost(self, cells: Sequence[Cell]) -> float:
        banded = sum(window or 2500 for estimator, window in set(map(_estimation, cells)) if estimator == "wls")
        return float((3e-7 + 6e-8 * len(self.regressors)) * len(cells) + 1.8e-9 * banded)

    def sample(self, panel: Panel, cell: Cell) -> Sample:
        design = design_matrix(self.regressors, panel, cell["form"], cell.get("jumps"))
        return Sample.of(design.with_constant(), direct_target(panel, cell, cell["form"]), cell)

    def forecast(self, job: Job) -> list[Forecasts]:
        sample = self.sample(job.panel, job.cells[0])
        alike: dict[Hashable, dict[Cell, Stretch]] = defaultdict(dict)
        for cell in job.cells:
            if (stretch := sample.stretch(cell, job.span)) is not None:
                alike[_estimation(cell), stretch.rows[0]][cell] = stretch
        made = {}
        for stretches in alike.values():
            rows = max((stretch.rows for stretch in stretches.values()), key=len)
            shortest = min(stretch.window for stretch in stretches.values())
            fits = _estimate(sample.x[rows], sample.y[rows], shortest, next(iter(stretches)))
            for cell, stretch in stretches.items():
                own = LeastSquaresFits._make(part[stretch.window - shortest :] for part in fits)
                made[cell] = self._forecast(sample, cell, job, stretch, own)
        return [made.get(cell, Forecasts.empty()) for cell in job.cells]

    def _forecast(self, sample: Sample, cell: Cell, job: Job, stretch: Stretch, fits: LeastSquaresFits) -> Forecasts:
        origins, fit = stretch.origins, stretch.fit
        forecast, status = np.einsum("ok,ok->o", sample.x[origins], fits.coefficients[fit]), fits.status[fit]
        form, targets = cell["form"], sample.y
        if form == "log":  # a log is repaired as a variance, and a root before squaring hides its sign
            forecast, targets = to_variance(forecast, form, fits.residual_variance[fit]), np.exp(targets)
            for column in set(VARIANCES).intersection(self.inputs(job.panel, cell)):
                status[job.panel[column][origins] <= 0] = Status.ZERO_IN_LOG
        forecast, status = repaired(forecast, status, targets, stretch, cell["insanity_filter"])
        return Forecasts(origins, forecast if form == "log" else to_variance(forecast, form), status)


def _estimation(cell: Cell) -> tuple[str, int | None]:
    """What tells apart the fits of one job. Expanding windows hold the same rows, whatever their first size."""
    return cell["estimator"], None if cell["scheme"] == "expanding" else cell["window"]


def _estimate(x: Series, y: Series, window: int, cell: Cell) -> LeastSquaresFits:
    expanding = cell["scheme"] == "expanding"
    if cell["estimator"] == "wls":
        return rolling_weighted_least_squares(x, y, window, expanding=expanding, log=cell["form"] == "log")
    return rolling_least_squares(x, y, window, expanding=expanding)
