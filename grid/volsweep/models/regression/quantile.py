"""VaR by quantile regression, and ES as the mean of eight quantiles (Couperier and Leymarie 2020)."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from volkernels.core.status import Status
from volkernels.regression.quantile_regression import rolling_quantile_regression
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.regression.tail import Sample, TailRegression, sample_settings
from volsweep.models.rules.tail import PlausibleRange, Tail, plausible_ranges, reaching_back, signed, uncrossed
from volsweep.models.windows import earliest, refit_interval

LEVELS_IN_ES = 8


class QuantileRegression(TailRegression):
    def sharing(self, cell: Cell) -> Hashable:
        return sample_settings(cell)

    def cost(self, cells: Sequence[Cell]) -> float:
        # A longer window has dearer pivots, and fewer of them for each fit.
        return float((5e-6 + 2e-6 * len(_distinct(cells))) / refit_interval(cells[0]) ** 0.25)

    def forecast(self, job: Job) -> list[Forecasts]:
        def left_tails(span: range) -> list[Forecasts]:
            sample = self.sample(job.panel, earliest(job.cells), span)
            if sample is None:
                return [Forecasts.empty()] * (LEVELS_IN_ES * len(job.cells))
            quantiles = _quantiles(sample, job.cells)
            return [
                quantiles[tail].take(sample.windows.origins_of(cell)) for cell in job.cells for tail in _ladder(cell)
            ]

        ranges = plausible_ranges(job)
        raw = reaching_back(job.span, left_tails, [bounds for bounds in ranges for _ in range(LEVELS_IN_ES)])
        return [
            _averaged(cell, raw[row * LEVELS_IN_ES :][:LEVELS_IN_ES], bounds).within(job.span)
            for row, (cell, bounds) in enumerate(zip(job.cells, ranges, strict=True))
        ]


def _ladder(cell: Cell) -> list[Tail]:
    """The levels whose quantiles make the cell's ES, rising to that of its VaR. Rounding lets cells share them."""
    sign, level = Tail.of(cell["quantile"])
    return [Tail(sign, float(f"{level * step / LEVELS_IN_ES:.14g}")) for step in range(1, LEVELS_IN_ES + 1)]


def _distinct(cells: Iterable[Cell]) -> list[Tail]:
    return sorted({tail for cell in cells for tail in _ladder(cell)})


def _quantiles(sample: Sample, cells: Sequence[Cell]) -> dict[Tail, Forecasts]:
    """The left-tail quantile at every level of the cells. That of a VaR has its coefficients, on the cell's side."""
    wanted, of_vars, quantiles = _distinct(cells), {_ladder(cell)[-1] for cell in cells}, {}
    for sign in {tail.sign for tail in wanted}:
        tails = [tail for tail in wanted if tail.sign == sign]
        levels = [tail.level for tail in tails]
        fits = rolling_quantile_regression(sample.x, sign * sample.y, levels, sample.bounds, caps=sample.caps)
        for tail, values, coefficients, status in zip(tails, sample.predict(fits.coefficients), *fits, strict=True):
            named = sample.named(sign * coefficients) if tail in of_vars else {}
            quantiles[tail] = Forecasts(sample.windows.origins, values, status[sample.windows.fit], parameters=named)
    return quantiles


def _averaged(cell: Cell, rungs: Sequence[Forecasts], bounds: PlausibleRange | None) -> Forecasts:
    origins, ladder = rungs[0].origins, np.array([rung.forecast for rung in rungs])
    status = np.max([rung.status for rung in rungs], axis=0)
    if bounds is not None:
        plausible = np.array([bounds.replacements(origins, quantiles)[1] for quantiles in ladder])
        status = np.where((plausible != ladder).any(axis=0), Status.IMPLAUSIBLE, status)
        ladder = uncrossed(plausible, bounds.additive)
        status = np.maximum(status, np.where((ladder != plausible).any(axis=0), Status.UNCROSSED, Status.OK))
    return signed(cell, replace(rungs[-1], forecast=ladder[-1], status=status, es=ladder.mean(axis=0)))
