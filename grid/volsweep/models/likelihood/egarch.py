"""EGARCH as a variance model. VaR and ES from AR(1)-EGARCH, and from a distribution fitted to the window (Lyócsa,
Plíhal and Výrost, eq. 4)."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from volkernels.core.status import Status
from volkernels.core.windows import Caps
from volkernels.likelihood import egarch
from volkernels.likelihood.paths import Draws, egarch_days
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.forms import Series
from volsweep.models.likelihood.laws import DistributionName, FittedLaw
from volsweep.models.likelihood.series import Refits, check_window, fitting_cost, pick, shortest, window_days
from volsweep.models.likelihood.simulated import NextDay, SimulatedTails
from volsweep.models.likelihood.variances import Iterated, ReturnVariance
from volsweep.models.regression.tail import CAPPING, NO_CAPPING, regressor_caps
from volsweep.models.regressors import TAIL_JUMPS, Regressors, design_matrix, regressor_axes, regressor_inputs, warm_up
from volsweep.models.rules.tail import PLAUSIBILITY, tail_forecasts


class _Fitted(NamedTuple):
    model: egarch.Egarch
    refits: Refits
    fits: egarch.EgarchFits
    """Of the wanted windows."""
    regressors: tuple[str, ...]


class FittedDistribution(SimulatedTails):
    """Independent days of one distribution: EGARCH without its dynamics."""

    static: ClassVar[bool] = True
    distribution: DistributionName

    def names(self) -> tuple[str, ...]:
        """The regressors in the variance."""
        return ()

    def axes(self) -> tuple[Axis, ...]:
        capping = (CAPPING,) if set(self.names()) - {"iv"} else ()
        jumps = regressor_axes(self.names(), TAIL_JUMPS)
        return *super().axes(), *capping, PLAUSIBILITY, *jumps

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        check_window(cell)
        return tuple(dict.fromkeys(("close", *regressor_inputs(self.names(), panel, cell.get("jumps")))))

    def days_needed(self, cell: Cell) -> int:
        return window_days(cell) + max(1, warm_up(self.names()))

    def cost(self, cells: Sequence[Cell]) -> float:
        seconds_a_day = 6e-8 if self.static else 1e-7 + 5e-8 * len(self.names())
        return fitting_cost(cells[0], seconds_a_day) + self.simulation_cost(cells)

    def forecast(self, job: Job) -> list[Forecasts]:
        return self.forecast_together([(self, job)])[0]

    @classmethod
    def forecast_together(cls, batch: Sequence[tuple[Self, Job]]) -> list[list[Forecasts]]:
        """A model's windows of every size are searched as one, so the few slow fits of each share their rounds."""
        alike = defaultdict(list)
        for number, (_, job) in enumerate(batch):
            alike[job.cells[0].model, job.span, job.cells[0].get("jumps")].append(number)
        made = {}
        for numbers in alike.values():
            family, jobs = batch[numbers[0]][0], [batch[number][1] for number in numbers]
            for number, job, fitted in zip(numbers, jobs, family._fitted(jobs, jobs[0].span), strict=True):
                made[number] = tail_forecasts(job, partial(family._left_tails, job, fitted))
        return [made[number] for number in range(len(batch))]

    def _fitted(self, jobs: Sequence[Job], span: range) -> list[_Fitted | None]:
        """None for a job without an origin in `span`."""
        cells, panel, returns = list(map(shortest, jobs)), jobs[0].panel, jobs[0].panel.returns()
        design = design_matrix(self.names(), panel, jumps=cells[0].get("jumps"))
        usable = np.isfinite(returns) & design.complete
        apart = {at: refits for at, cell in enumerate(cells) if (refits := Refits.of(usable, cell, span))}
        if not apart:
            return [None] * len(jobs)
        together, places = Refits.side_by_side(list(apart.values()))
        rows, bounds = together[0].rows, together[0].bounds
        x = design.with_constant()[rows]
        of_each = [regressor_caps(design, x, apart[at].bounds, cells[at].get("capping", NO_CAPPING)) for at in apart]
        caps = Caps(*(np.concatenate(bound)[places, 1:] for bound in zip(*of_each, strict=True)))
        model = egarch.Egarch(returns[rows], bounds, self.distribution, x[:, 1:], caps, self.static)
        wanted = np.concatenate([refits.wanted for refits in together])
        fits = model.fit(wanted)
        found = {
            at: _Fitted(model, refits, pick(fits, np.searchsorted(wanted, refits.wanted)), design.names)
            for at, refits in zip(apart, together, strict=True)
        }
        return [found.get(at) for at in range(len(jobs))]

    def _left_tails(self, job: Job, of_job: _Fitted | None, span: range) -> list[Forecasts]:
        if (fitted := of_job if span == job.span else self._fitted([job], span)[0]) is None:
            return [Forecasts.empty() for _ in job.cells]
        (model, refits, every_fit, names), returns = fitted, job.panel.returns()
        fits = refits.by_origin(every_fit)
        log_variance, latest = model.next_log_variance(fits, refits.fit, refits.through), returns[refits.origins]

        def days(origin: int, draws: Draws) -> Iterable[Series]:
            fit = pick(fits, origin)
            if fit.status == Status.CONSTANT_WINDOW:
                return [np.full(len(order), fit.mu) for order in draws.orders]
            past = model.regressors(refits.fit[origin], refits.through[origin]) @ fit.slopes
            pushes = _fading(past, len(draws.orders))
            return egarch_days(fit, model.errors(fit), latest[origin], log_variance[origin], pushes, draws)

        parameters = model.parameters(fits) | dict(zip(names, fits.slopes.T, strict=True))
        with np.errstate(over="ignore"):
            mean, sigma = fits.mu + fits.phi * latest, np.exp(log_variance / 2)
        next_day = NextDay(mean, sigma, FittedLaw(model.errors(every_fit)), fits.status, parameters)
        return self.left_tails(job, refits, next_day, days)


class Egarch(FittedDistribution):
    static: ClassVar[bool] = False
    regressors: Regressors = ()

    def names(self) -> tuple[str, ...]:
        return self.regressors


class EgarchVariance(ReturnVariance):
    """With a constant mean and normal errors, under which the variance of every later day has a closed form."""

    def cost(self, cells: Sequence[Cell]) -> float:
        return fitting_cost(cells[0], 1e-7)

    def iterated(self, panel: Panel, refits: Refits, steps: int) -> Iterated:
        model = egarch.Egarch(panel.log_returns()[refits.rows], refits.bounds, "normal", autoregressive=False)
        fits = refits.by_origin(model.fit(refits.wanted))
        path = egarch.variance_path(fits, model.next_log_variance(fits, refits.fit, refits.through), steps)
        # Between refits, a filter with a negative size effect can run away. The window's variance then stands in.
        lost = ~(np.isfinite(path[:, 0]) & (path[:, 0] > 0)) & (fits.status != Status.CONSTANT_WINDOW)
        path[lost] = np.exp(fits.first[lost, None])
        status = np.where(lost, np.maximum(fits.status, Status.EXPLOSIVE), fits.status)
        return Iterated(path, status, model.parameters(fits))


def _fading(past: Series, days: int) -> Series:
    """The regressors' push on the days after the origin, which the model leaves open: its own AR(1) forecast."""
    mean = past.mean()
    centred = past - mean
    spread = centred @ centred
    memory = centred[1:] @ centred[:-1] / spread if spread > 0 else 0.0
    return np.asarray(mean + centred[-1] * memory ** np.arange(1, days + 1))
