"""What direct regressions of future variance share: the way from a batch of cells to one kernel call, and back."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from volkernels.core.status import Status
from volkernels.regression.least_squares import LeastSquaresFits, least_squares_together
from volkernels.regression.normal_equations import Problem
from volsweep.data.panel import Panel
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job
from volsweep.models.forms import Series, to_variance
from volsweep.models.regressors import VARIANCES, Regressors, regression_inputs, warm_up
from volsweep.models.rules.repairs import repaired
from volsweep.models.sample import Sample, Stretch, days_to_learn, direct_target

_OF_A_STRETCH = ("window", "scheme", "refit_every")


class Terms(NamedTuple):
    """The right-hand side of a regression, by day."""

    names: tuple[str, ...]
    values: NDArray[np.float64]
    """A row for each name."""


class DirectRegression(Family):
    """One regression for each horizon. The cells of a job differ only in how they fit one sample."""

    targets: ClassVar[tuple[str, ...]] = ("variance",)
    suits_gpu: ClassVar[bool] = True
    regressors: Regressors

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return regression_inputs(self.regressors, panel, cell)

    def days_needed(self, cell: Cell) -> int:
        return warm_up(self.regressors) + days_to_learn(cell["window"], cell)

    def sharing(self, cell: Cell) -> Hashable:
        return cell.without(*_OF_A_STRETCH, "estimator", "insanity_filter", "guard")

    @abstractmethod
    def terms(self, panel: Panel, cell: Cell) -> Terms:
        """They may depend on the cell's `form` and `jumps` alone."""

    def centre(self, panel: Panel, cell: Cell) -> Series:
        """By origin, what is taken from the target before the fit, and added to the forecast."""
        return np.zeros(len(panel))

    def forecast(self, job: Job) -> list[Forecasts]:
        return self.forecast_together([(self, job)])[0]

    @classmethod
    def forecast_together(cls, batch: Sequence[tuple[Self, Job]]) -> list[list[Forecasts]]:
        shared = Shared()
        samples = [shared.job_sample(family, job) for family, job in batch]
        problems = [problem for sample in samples for problem in shared.problems(sample)]
        fits = iter(least_squares_together(shared.series, problems))
        return [
            [
                sample.forecasts(cell, next(fits)) if cell in sample.stretches else Forecasts.empty()
                for cell in job.cells
            ]
            for sample, (_, job) in zip(samples, batch, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class JobSample:
    job: Job
    terms: Terms
    centre: Series
    sample: Sample
    stretches: dict[Cell, Stretch]
    """Of the cells that have an origin in the span."""
    targets: Series
    """By origin, on the scale of the repairs: a variance for a log, and a root before squaring hides its sign."""
    zero_in_log: NDArray[np.bool_]

    @property
    def response(self) -> Series:
        return self.sample.y - self.centre

    def forecasts(self, cell: Cell, fits: LeastSquaresFits) -> Forecasts:
        stretch, form = self.stretches[cell], cell["form"]
        origins, fit = _as_slice(stretch.origins), slice(None) if stretch.refits_daily else stretch.fit
        coefficients = fits.coefficients.T[:, fit]
        forecast = self.centre[origins].copy()
        for values, coefficient in zip(self.terms.values, coefficients, strict=True):
            forecast += values[origins] * coefficient
        status = fits.status[fit]
        if form == "log":
            forecast = to_variance(forecast, form, fits.residual_variance[fit])
            status = np.where(self.zero_in_log[origins], np.int8(Status.ZERO_IN_LOG), status)
        forecast, status = repaired(forecast, status, self.targets, stretch, cell["insanity_filter"])
        parameters = dict(zip(self.terms.names, coefficients, strict=True))
        variance = forecast if form == "log" else to_variance(forecast, form)
        return Forecasts(stretch.origins, variance, status, parameters=parameters)


class Shared:
    """What jobs have in common, each made once: regressors, windows, and the kernel's series."""

    def __init__(self) -> None:
        self.series: list[Series] = []
        self._numbers: dict[bytes, int] = {}
        self._terms: dict[Hashable, Terms] = {}
        self._stretches: dict[Hashable, Stretch | None] = {}

    def job_sample(self, family: DirectRegression, job: Job) -> JobSample:
        panel, first = job.panel, job.cells[0]
        if (key := (panel, family.regressors, first["form"], first.get("jumps"))) not in self._terms:
            self._terms[key] = family.terms(panel, first)
        terms, centre = self._terms[key], family.centre(panel, first)
        sample = Sample.of(terms.values.T, direct_target(panel, first, first["form"]), first).needing(centre[:, None])
        days = sample.usable_rows.tobytes(), sample.usable_origins.tobytes(), job.span, first["horizon"]
        stretches = {}
        for cell in job.cells:
            if (windows := (days, *map(cell.get, _OF_A_STRETCH))) not in self._stretches:
                self._stretches[windows] = sample.stretch(cell, job.span)
            if (stretch := self._stretches[windows]) is not None:
                stretches[cell] = stretch
        zero = np.zeros(len(panel), bool)
        if first["form"] != "log":
            return JobSample(job, terms, centre, sample, stretches, sample.y, zero)
        for column in set(VARIANCES).intersection(family.inputs(panel, first)):
            zero |= panel[column] <= 0
        return JobSample(job, terms, centre, sample, stretches, np.exp(sample.y), zero)

    def problems(self, own: JobSample) -> list[Problem]:
        """One for each of the job's cells that has a stretch."""
        if not own.stretches:
            return []
        (rows,) = np.nonzero(own.sample.usable_rows[: own.job.span.stop])
        # The regressors run on past the last known target, which makes them the same series at every horizon.
        later = rows[-1] + 1 + np.flatnonzero(own.sample.usable_origins[rows[-1] + 1 : own.job.span.stop])
        days = _as_slice(np.concatenate([rows, later]))
        regressors = tuple(self._number(values[days]) for values in own.terms.values)
        target = self._number(own.response[rows])
        return [
            Problem(
                regressors,
                target,
                stretch.length,
                stretch.ends(rows),
                weighted=cell.get("estimator") == "wls",
                log=cell["form"] == "log",
            )
            for cell, stretch in own.stretches.items()
        ]

    def _number(self, values: Series) -> int:
        number = self._numbers.setdefault(values.tobytes(), len(self.series))
        if number == len(self.series):
            self.series.append(values)
        return number


def _as_slice(rising: NDArray[np.int64]) -> slice | NDArray[np.int64]:
    """Consecutive positions as a slice, which copies nothing."""
    return slice(rising[0], rising[-1] + 1) if rising[-1] - rising[0] + 1 == len(rising) else rising
