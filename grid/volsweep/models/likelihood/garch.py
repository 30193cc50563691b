"""GARCH and GJR-GARCH: as variance forecasts, and with a law of their errors as VaR and ES."""

from collections.abc import Hashable, Sequence
from typing import ClassVar, Self

import numpy as np

from volkernels.likelihood import garch
from volkernels.likelihood.paths import garch_days
from volsweep.data.panel import Panel
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.likelihood.laws import SAMPLE_LAWS, FittedLaw, LawName, check_law
from volsweep.models.likelihood.series import Refits, check_window, fitting_cost, joined, pick, shortest
from volsweep.models.likelihood.simulated import Filtered, SimulatedTails
from volsweep.models.likelihood.variances import Iterated, ReturnVariance

_SECONDS_A_DAY = 6e-8


class Garch(ReturnVariance):
    version: ClassVar[int] = 2
    asymmetric: bool = False

    def cost(self, cells: Sequence[Cell]) -> float:
        return fitting_cost(cells[0], _SECONDS_A_DAY)

    def iterated(self, panel: Panel, refits: Refits, steps: int) -> Iterated:
        model = garch.Garch(panel.log_returns()[refits.rows], refits.bounds, self.asymmetric)
        fits = refits.by_origin(model.fit(refits.wanted))
        path = garch.variance_path(fits, model.next_variance(fits, refits.fit, refits.through), steps)
        return Iterated(path, fits.status, model.parameters(fits))


class GarchTails(SimulatedTails):
    """A distribution is fitted together with the recursion. The other laws are read off the residuals of a normal fit
    (Barone-Adesi, Giannopoulos and Vosper 1999; McNeil and Frey 2000)."""

    asymmetric: bool = False
    law: LawName = "empirical"

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        check_window(cell)
        check_law(self.law, cell, "window")
        return ("close",)

    def cost(self, cells: Sequence[Cell]) -> float:
        fitting = fitting_cost(cells[0], _SECONDS_A_DAY + 3e-8 * (self.law != "normal"))
        return fitting + 5e-6 * len(cells) + self.simulation_cost(cells)

    def forecast(self, job: Job) -> list[Forecasts]:
        return self.forecast_together([(self, job)])[0]

    @classmethod
    def forecast_together(cls, batch: Sequence[tuple[Self, Job]]) -> list[list[Forecasts]]:
        """Models that differ only in the law that they read off the residuals share their fits and those residuals."""
        together: dict[Hashable, list[int]] = {}
        for number, (family, job) in enumerate(batch):
            cell = shortest(job)
            key = (family.asymmetric, family._distribution(), family.sharing(cell), cell["window"], job.span)
            together.setdefault(key, []).append(number)
        made: dict[int, list[Forecasts]] = {}
        for numbers in together.values():
            made.update(zip(numbers, _on_one_fit([batch[number] for number in numbers]), strict=True))
        return [made[number] for number in range(len(batch))]

    def _distribution(self) -> str:
        return "normal" if self.law in SAMPLE_LAWS else self.law


def _on_one_fit(batch: Sequence[tuple[GarchTails, Job]]) -> list[list[Forecasts]]:
    family, job = batch[0]
    returns = job.panel.returns()
    whole = Refits.of(np.isfinite(returns), shortest(job), job.span)
    if whole is None:
        return [[Forecasts.empty() for _ in job.cells] for _, job in batch]
    model = garch.Garch(returns[whole.rows], whole.bounds, family.asymmetric, family._distribution())
    every_fit = model.fit(whole.wanted)
    pieces = []
    for refits in whole.pieces():
        fits = pick(every_fit, refits.wanted - whole.fit[0])
        own, ordered = refits.by_origin(fits), []
        filtered = Filtered(refits, own, model.next_variance(own, refits.fit, refits.through), model.parameters(own))
        if any(family.law in SAMPLE_LAWS for family, _ in batch):
            ordered = [np.sort(residuals) for residuals in model.residuals(fits, refits.wanted)]
        laws = {name: law(ordered) for name, law in SAMPLE_LAWS.items()}
        fitted = FittedLaw(model.errors(fits))
        pieces.append([one.filtered_tails(job, filtered, laws.get(one.law, fitted), garch_days) for one, job in batch])
    return [joined(of_job) for of_job in zip(*pieces, strict=True)]
