"""Realized variance as fractional noise with GARCH errors (Plíhal and Lyócsa 2021, section 4.4)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from volkernels.core.status import Status
from volkernels.likelihood import arfi_garch
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.likelihood.series import (
    LikelihoodModel,
    Refits,
    aggregated,
    check_window,
    fitted,
    fitting_cost,
    shortest,
    window_days,
)
from volsweep.models.regressors import Regressors, design_matrix, regressor_axes, regressor_inputs, warm_up


class ArfiGarch(LikelihoodModel):
    """The day before's `regressors` set the level. Beyond one day they stay at the origin's values."""

    targets: ClassVar[tuple[str, ...]] = ("variance",)
    version: ClassVar[int] = 2
    suits_gpu: ClassVar[bool] = False
    regressors: Regressors = ()

    def axes(self) -> tuple[Axis, ...]:
        return *super().axes(), *regressor_axes(self.regressors)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        check_window(cell)
        return tuple(dict.fromkeys(("rv", *regressor_inputs(self.regressors, panel, cell.get("jumps")))))

    def days_needed(self, cell: Cell) -> int:
        return window_days(cell) + warm_up(self.regressors) + bool(self.regressors)

    def cost(self, cells: Sequence[Cell]) -> float:
        return fitting_cost(cells[0], 1.5e-6)

    def forecast(self, job: Job) -> list[Forecasts]:
        rv, design = job.panel["rv"], design_matrix(self.regressors, job.panel, jumps=job.cells[0].get("jumps"))
        before = np.vstack([np.full_like(design.values[:1], np.nan), design.values[:-1]])
        refits = Refits.of(np.isfinite(rv) & np.isfinite(before).all(axis=1), shortest(job), job.span, design.complete)
        if refits is None:
            return [Forecasts.empty() for _ in job.cells]
        model = arfi_garch.ArfiGarch(rv[refits.rows], refits.bounds, before[refits.rows])
        fits, steps = refits.by_origin(model.fit(refits.wanted)), max(cell["horizon"] for cell in job.cells)
        path = model.forecast(fits, refits.fit, refits.through, design.values[refits.origins], steps)

        named = {"d": fits.d, "omega": fits.omega, "alpha": fits.alpha, "beta": fits.beta, "const": fits.constant}
        parameters = fitted(named | dict(zip(design.names, fits.slopes.T, strict=True)), fits.status)

        def floored(forecast: np.ndarray) -> Forecasts:
            status, windows = fits.status.copy(), model.windows
            for origin in np.flatnonzero(forecast <= 0):
                known = windows.values[windows.start[refits.fit[origin]] : refits.through[origin]]
                if (known > 0).any():
                    forecast[origin], status[origin] = known[known > 0].min(), Status.FLOORED
            forecast[status == Status.FAILED] = np.nan
            return Forecasts(refits.origins, forecast, status, parameters=parameters)

        return [refits.own(cell, floored(aggregated(path, cell).copy())) for cell in job.cells]
