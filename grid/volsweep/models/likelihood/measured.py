"""Realized GARCH and HEAVY: models of the return's variance that a realized measure drives."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from volkernels.core.status import Status
from volkernels.likelihood import realized_garch
from volkernels.likelihood.heavy import HeavyEquation
from volkernels.likelihood.paths import realized_garch_days
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job, Skip
from volsweep.models.forms import Series, above_zero
from volsweep.models.likelihood.laws import DistributionName, FittedLaw
from volsweep.models.likelihood.rescaling import RESCALE, rescaling_notes
from volsweep.models.likelihood.series import LikelihoodModel, Refits, check_window, fitting_cost, shortest
from volsweep.models.likelihood.simulated import Filtered, SimulatedTails
from volsweep.models.likelihood.variances import Iterated, ReturnVariance

_SECONDS_A_DAY = 9e-8


class RealizedGarch(ReturnVariance):
    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return _log_measure_inputs(panel, cell)

    def cost(self, cells: Sequence[Cell]) -> float:
        return fitting_cost(cells[0], _SECONDS_A_DAY)

    def usable(self, panel: Panel) -> NDArray[np.bool_]:
        return _measured(panel)

    def iterated(self, panel: Panel, refits: Refits, steps: int) -> Iterated:
        (_, fits, variance, parameters), _ = _filtered(panel, panel.log_returns(), refits, "normal")
        return Iterated(realized_garch.variance_path(fits, variance, steps), fits.status, parameters)


class RealizedGarchTails(SimulatedTails):
    law: DistributionName

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return _log_measure_inputs(panel, cell)

    def cost(self, cells: Sequence[Cell]) -> float:
        return fitting_cost(cells[0], _SECONDS_A_DAY + 3e-8 * (self.law != "normal")) + self.simulation_cost(cells)

    def forecast(self, job: Job) -> list[Forecasts]:
        refits = Refits.of(_measured(job.panel), shortest(job), job.span)
        if refits is None:
            return [Forecasts.empty() for _ in job.cells]
        return self.filtered_tails(
            job, *_filtered(job.panel, job.panel.returns(), refits, self.law), realized_garch_days
        )


class Heavy(LikelihoodModel):
    """The measure's own equation forecasts the target. Without `rescale`, the forecast is the returns' variance."""

    targets: ClassVar[tuple[str, ...]] = ("variance",)

    def axes(self) -> tuple[Axis, ...]:
        return *super().axes(), RESCALE

    def notes(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return () if cell["rescale"] else rescaling_notes(panel, cell)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        check_window(cell)
        return "close", "rv"

    def cost(self, cells: Sequence[Cell]) -> float:
        return fitting_cost(cells[0], 5e-8)

    def forecast(self, job: Job) -> list[Forecasts]:
        refits = Refits.of(_measured(job.panel), shortest(job), job.span)
        if refits is None:
            return [Forecasts.empty() for _ in job.cells]
        measure, squares = job.panel["rv"][refits.rows], job.panel.log_returns()[refits.rows] ** 2
        of_measure, of_returns = HeavyEquation(measure, refits.bounds), HeavyEquation(measure, refits.bounds, squares)
        fits, return_fits = (refits.by_origin(equation.fit(refits.wanted)) for equation in (of_measure, of_returns))
        days = (refits.fit, refits.through, max(cell["horizon"] for cell in job.cells))
        path, status = of_measure.path(fits, *days), fits.status
        if not job.cells[0]["rescale"]:
            path, status = of_returns.path(return_fits, *days, path), np.maximum(status, return_fits.status)
        parameters = {
            name + suffix: getattr(equation, name)
            for suffix, equation in [("", return_fits), ("_rv", fits)]
            for name in ("omega", "alpha", "beta")
        }
        return [Iterated(path, status, parameters).forecasts(refits, cell) for cell in job.cells]


def _measured(panel: Panel) -> NDArray[np.bool_]:
    return np.asarray(np.isfinite(panel.returns()) & (panel["rv"] >= 0))


def _log_measure_inputs(panel: Panel, cell: Cell) -> tuple[str, ...]:
    check_window(cell)
    if panel.proxy == "squared_return":
        raise Skip("it needs a realized measure or daily highs and lows, and the asset's rv is only its squared return")
    return "close", "rv"


def _filtered(panel: Panel, returns: Series, refits: Refits, law: str) -> tuple[Filtered, FittedLaw]:
    rv = panel["rv"][refits.rows]
    # Zeros before the first measure above zero take its value. A window of those alone is constant, and is not fitted.
    measure = np.nan_to_num(above_zero(rv), nan=next(iter(rv[rv > 0]), 1))
    model = realized_garch.RealizedGarch(returns[refits.rows], measure, refits.bounds, law)
    every_fit = model.fit(refits.wanted)
    fits = refits.by_origin(every_fit)
    zero = (panel["rv"][refits.origins] == 0) & (fits.status != Status.CONSTANT_WINDOW)
    fits = fits._replace(status=np.where(zero, np.maximum(fits.status, Status.ZERO_IN_LOG), fits.status))
    variance = model.next_variance(fits, refits.fit, refits.through)
    return Filtered(refits, fits, variance, model.parameters(fits)), FittedLaw(model.errors(every_fit))
