"""VaR by quantile regression, and ES as the mean of eight quantiles (Couperier and Leymarie 2020)."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from volkernels.quantile_regression import rolling_quantile_regression
from volkernels.status import Status
from volsweep.data.panel import Panel
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.tail.regression import TailRegression
from volsweep.models.tail_rules import PlausibleRange, Tail, signed, uncrossed

LEVELS_IN_ES = 8


class QuantileRegression(TailRegression):
    # A plausibility rule may reach back to any earlier origin, and fitting them all costs less than finding which.
    splittable = False

    def sharing(self, cell: Cell) -> Hashable:
        return cell.without("quantile", "plausibility")

    def cost(self, cells: Sequence[Cell]) -> float:
        return 3e-6 * len(_distinct(cells))

    def forecast(self, job: Job) -> list[Forecasts]:
        sample = self.sample(job.panel, job.cells[0], range(job.span.stop))
        if sample is None:
            return [Forecasts.empty() for _ in job.cells]
        wanted, origins = _distinct(job.cells), sample.windows.origins
        quantiles: dict[Tail, NDArray[np.float64]] = {}
        status: dict[Tail, NDArray[np.int8]] = {}
        for sign in {tail.sign for tail in wanted}:
            tails = [tail for tail in wanted if tail.sign == sign]
            levels = [tail.level for tail in tails]
            fits = rolling_quantile_regression(sample.x, sign * sample.y, levels, sample.bounds, caps=sample.caps)
            quantiles.update(zip(tails, sample.predict(fits.coefficients), strict=True))
            status.update(zip(tails, fits.status[:, sample.windows.fit], strict=True))

        def forecasts(cell: Cell) -> Forecasts:
            ladder = np.array([quantiles[tail] for tail in _ladder(cell)])
            worst = np.max([status[tail] for tail in _ladder(cell)], axis=0)
            if cell["plausibility"]:
                screened = _screened(job.panel, cell, origins, ladder)
                worst = np.where((screened != ladder).any(axis=0), Status.IMPLAUSIBLE, worst)
                ladder = screened
            return signed(cell, Forecasts(origins, ladder[-1], worst, ladder.mean(axis=0))).within(job.span)

        return [forecasts(cell) for cell in job.cells]


def _ladder(cell: Cell) -> list[Tail]:
    """The levels whose quantiles make the cell's ES, rising to that of its VaR. Rounding lets cells share them."""
    sign, level = Tail.of(cell["quantile"])
    return [Tail(sign, float(f"{level * step / LEVELS_IN_ES:.14g}")) for step in range(1, LEVELS_IN_ES + 1)]


def _distinct(cells: Iterable[Cell]) -> list[Tail]:
    return sorted({tail for cell in cells for tail in _ladder(cell)})


def _screened(panel: Panel, cell: Cell, origins: NDArray[np.int64], ladder: NDArray[np.float64]) -> NDArray[np.float64]:
    bounds = PlausibleRange.of(panel, cell)
    return uncrossed(np.array([bounds.replacements(origins, quantiles)[1] for quantiles in ladder]))
