"""What the variance models that iterate a recursion share: their horizons, and the way to the target's scale."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkernels.core.status import Status
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.forms import Series
from volsweep.models.likelihood.rescaling import RESCALE, rescales, rescaling_notes, scalable_origins, target_scale
from volsweep.models.likelihood.series import (
    LikelihoodModel,
    Refits,
    aggregated,
    check_window,
    fitted,
    shortest,
)


class Iterated(NamedTuple):
    """A row for each origin."""

    path: Series
    """The expected variance on each coming day."""
    status: NDArray[np.int8]
    parameters: Mapping[str, Series]

    def forecasts(self, refits: Refits, cell: Cell) -> Forecasts:
        """Where the later days have no finite expectation, the first day's stands for them."""
        forecast, first = aggregated(self.path, cell), self.path[:, 0]
        exploded = ~np.isfinite(forecast)
        status = np.where(exploded, np.maximum(self.status, Status.EXPLOSIVE), self.status)
        forecast = np.where(status == Status.FAILED, np.nan, np.where(exploded, first, forecast))
        made = Forecasts(refits.origins, forecast, status, parameters=fitted(self.parameters, self.status))
        return refits.own(cell, made)


class ReturnVariance(LikelihoodModel):
    """The expected variance of the log return from close to close, on the target's scale."""

    targets: ClassVar[tuple[str, ...]] = ("variance",)

    def axes(self) -> tuple[Axis, ...]:
        return *super().axes(), RESCALE

    def notes(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return rescaling_notes(panel, cell)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        check_window(cell)
        return ("close",)

    def usable(self, panel: Panel) -> NDArray[np.bool_]:
        return np.isfinite(panel.log_returns())

    @abstractmethod
    def iterated(self, panel: Panel, refits: Refits, steps: int) -> Iterated: ...

    def forecast(self, job: Job) -> list[Forecasts]:
        panel, shared, usable = job.panel, shortest(job), self.usable(job.panel)
        refits = Refits.of(usable, shared, job.span, scalable_origins(panel, shared, usable))
        if refits is None:
            return [Forecasts.empty() for _ in job.cells]
        made = self.iterated(panel, refits, max(cell["horizon"] for cell in job.cells))
        if rescales(panel, shared):
            scale = target_scale(panel, refits)
            made = Iterated(made.path * scale[:, None], made.status, {**made.parameters, "scale": scale})
        return [made.forecasts(refits, cell) for cell in job.cells]
