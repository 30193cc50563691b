"""GARCH and GJR-GARCH: as variance forecasts, and as the filter of filtered historical simulation."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from volkernels.core.status import Status
from volkernels.likelihood import garch
from volkernels.likelihood.paths import Draws, garch_days
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.baselines.historical import empirical_tail
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.forms import Series
from volsweep.models.likelihood.rescaling import RESCALE, rescaling_notes, scalable_origins, target_scale
from volsweep.models.likelihood.series import Refits, SeriesModel, aggregated, check_window, fitting_cost, pick
from volsweep.models.likelihood.simulated import SimulatedTails
from volsweep.models.regressors import daily_series
from volsweep.models.rules.tail import Tail, signed

_SECONDS_A_DAY = 8e-8


class _Filtered(NamedTuple):
    refits: Refits
    model: garch.Garch
    fits: garch.GarchFits
    """A row for each origin."""
    variance: Series
    """Of the day after each origin."""


def _filtered(returns: Series, job: Job, asymmetric: bool) -> _Filtered | None:
    refits = Refits.of(np.isfinite(returns), job.cells[0], job.span, scalable_origins(job.panel, job.cells[0]))
    if refits is None:
        return None
    model = garch.Garch(returns[refits.rows], refits.bounds, asymmetric)
    fits = refits.by_origin(model.fit(refits.wanted))
    return _Filtered(refits, model, fits, model.next_variance(fits, refits.fit, refits.through))


class Garch(SeriesModel):
    """The expected variance of the log return from close to close, on the target's scale."""

    targets: ClassVar[tuple[str, ...]] = ("variance",)
    version: ClassVar[int] = 2
    asymmetric: bool = False

    def axes(self) -> tuple[Axis, ...]:
        return *super().axes(), RESCALE

    def notes(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return rescaling_notes(panel, cell)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        check_window(cell)
        return ("close",)

    def cost(self, cells: Sequence[Cell]) -> float:
        return fitting_cost(cells[0], _SECONDS_A_DAY)

    def forecast(self, job: Job) -> list[Forecasts]:
        filtered = _filtered(daily_series("ret", job.panel), job, self.asymmetric)
        if filtered is None:
            return [Forecasts.empty() for _ in job.cells]
        refits, _, fits, variance = filtered
        path = garch.variance_path(fits, variance, max(cell["horizon"] for cell in job.cells))
        path *= target_scale(job.panel, job.cells[0], refits)[:, None]
        path[fits.status == Status.FAILED] = np.nan
        return [Forecasts(refits.origins, aggregated(path, cell), fits.status) for cell in job.cells]


class FilteredHistorical(SimulatedTails):
    """The window's GARCH residuals, scaled by the coming days' volatility."""

    asymmetric: bool = False

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        check_window(cell)
        return ("close",)

    def cost(self, cells: Sequence[Cell]) -> float:
        return fitting_cost(cells[0], _SECONDS_A_DAY + 4e-8) + 5e-6 * len(cells) + self.simulation_cost(cells)

    def forecast(self, job: Job) -> list[Forecasts]:
        filtered = _filtered(job.panel.returns(), job, self.asymmetric)
        if filtered is None:
            return [Forecasts.empty() for _ in job.cells]
        refits, model, fits, variance = filtered

        def residuals(origin: int) -> Series:
            return np.sort(model.residuals(pick(fits, origin), refits.fit[origin]))

        tails = list({Tail.of(cell["quantile"]) for cell in job.cells if cell["horizon"] == 1})
        samples = map(residuals, np.unique(refits.fit, return_index=True)[1] if tails else ())
        standard = np.array(
            [[empirical_tail(tail.mirrored(sample), tail.level) for tail in tails] for sample in samples]
        )

        def next_day(tail: Tail) -> tuple[Series, Series]:
            var, es = (
                standard[refits.fit - refits.fit[0], tails.index(tail)].T * np.sqrt(variance) + tail.sign * fits.mu
            )
            return var, es

        def days(origin: int, draws: Draws) -> Iterable[Series]:
            return garch_days(pick(fits, origin), residuals(origin), variance[origin], draws)

        lefts = self.left_tails(job, refits.origins, fits.status, next_day, days)
        return [signed(cell, left) for cell, left in zip(job.cells, lefts, strict=True)]
