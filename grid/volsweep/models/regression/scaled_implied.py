"""Implied volatility as a forecast, less its average excess over what was then realized."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from volsweep.data.panel import IMPLIED_COLUMNS, Panel
from volsweep.models.axes import FORM, SCHEME, WINDOW, Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job
from volsweep.models.forms import to_variance
from volsweep.models.regressors import SPANS, design_matrix, regressor_inputs
from volsweep.models.rules.repairs import repaired
from volsweep.models.sample import Sample, days_to_learn, direct_target

_MATURITY_DAYS = dict(zip(IMPLIED_COLUMNS, SPANS.values(), strict=True))


class ScaledImplied(Family):
    """The implied value times the window's ratio of the sum of targets to the sum of implied values."""

    targets: ClassVar[tuple[str, ...]] = ("variance",)
    version: ClassVar[int] = 2
    maturity: Literal["nearest", "daily", "weekly", "monthly"] = "nearest"
    """`nearest` is whichever of the asset's maturities lies nearest to the horizon."""

    def axes(self) -> tuple[Axis, ...]:
        return (WINDOW, SCHEME, FORM)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        offered = regressor_inputs(["iv" if self.maturity == "nearest" else f"iv_{self.maturity}"], panel)
        return ("rv", min(offered, key=lambda column: abs(_MATURITY_DAYS[column] - cell["horizon"])))

    def days_needed(self, cell: Cell) -> int:
        return days_to_learn(cell["window"], cell)

    def cost(self, cells: Sequence[Cell]) -> float:
        return 2e-7 * len(cells)

    def forecast(self, job: Job) -> list[Forecasts]:
        return [self._forecast(job.panel, cell, job.span) for cell in job.cells]

    def form(self, cell: Cell) -> str:
        """`log` counts as `variance`, since a ratio of sums of logs would depend on the units."""
        return "variance" if cell["form"] == "log" else str(cell["form"])

    def sample(self, panel: Panel, cell: Cell) -> Sample:
        implied = design_matrix(self.inputs(panel, cell)[1:], panel, self.form(cell)).values
        return Sample.of(implied, direct_target(panel, cell, self.form(cell)), cell)

    def _forecast(self, panel: Panel, cell: Cell, span: range) -> Forecasts:
        sample = self.sample(panel, cell)
        stretch = sample.stretch(cell, span)
        if stretch is None:
            return Forecasts.empty()
        origins, implied = stretch.origins, sample.x[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = stretch.reduced(np.add, sample.y) / stretch.reduced(np.add, implied)
            forecast = implied[origins] * ratio
        forecast, status = repaired(forecast, np.zeros(len(origins), np.int8), sample.y, stretch)
        parameters = {self.inputs(panel, cell)[1]: ratio}
        return Forecasts(origins, to_variance(forecast, self.form(cell)), status, parameters=parameters)
