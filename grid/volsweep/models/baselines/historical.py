"""Historical simulation."""

from collections.abc import Hashable, Sequence

import numpy as np

from volkernels.core.status import Status
from volsweep.data.panel import Panel
from volsweep.models.axes import REFIT_EVERY, SCHEME, WINDOW, Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job
from volsweep.models.rules.tail import Tail, signed
from volsweep.models.targets import outcomes
from volsweep.models.windows import earliest, estimation_windows, fit_settings, refit_interval


class Historical(Family):
    """The VaR is the interpolated quantile of the window's returns, and the ES the mean of those at or beyond it."""

    targets = ("var_es",)

    def axes(self) -> tuple[Axis, ...]:
        return WINDOW, SCHEME, REFIT_EVERY

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return ("close",)

    def days_needed(self, cell: Cell) -> int:
        return int(cell["window"] + cell["horizon"])

    def sharing(self, cell: Cell) -> Hashable:
        return fit_settings(cell, "quantile")

    def cost(self, cells: Sequence[Cell]) -> float:
        return float((1e-5 + 3e-9 * cells[0]["window"] + 5e-6 * len(cells)) / refit_interval(cells[0]))

    def forecast(self, job: Job) -> list[Forecasts]:
        shared = earliest(job.cells)
        returns = outcomes(job.panel, shared)
        priced = np.isfinite(job.panel["close"])
        windows = estimation_windows(np.isfinite(returns), priced, shared["horizon"], shared, job.span)
        known = returns[windows.rows]
        tails = [Tail.of(cell["quantile"]) for cell in job.cells]
        fits = np.empty((len(windows.start), len(tails), 2))
        status = np.empty(len(fits), np.int8)
        for fit, (start, stop) in enumerate(zip(windows.start, windows.stop, strict=True)):
            ordered = np.sort(known[start:stop])
            sides = {1: ordered, -1: -ordered[::-1]}
            fits[fit] = [empirical_tail(sides[tail.sign], tail.level) for tail in tails]
            status[fit] = Status.CONSTANT_WINDOW if ordered[0] == ordered[-1] else Status.OK
        return [
            signed(cell, Forecasts(windows.origins, var, status[windows.fit], es)).take(windows.origins_of(cell))
            for cell, (var, es) in zip(job.cells, fits[windows.fit].transpose(1, 2, 0), strict=True)
        ]


def empirical_tail(ordered: np.ndarray, level: float) -> tuple[float, float]:
    """The left tail's VaR and ES, from sorted returns."""
    below, fraction = divmod(round(level * (len(ordered) - 1), 9), 1)
    lower, upper = ordered[int(below) : int(below) + 2]
    var = lower + fraction * (upper - lower)
    count = ordered.searchsorted(var, side="right")
    return var, ordered[:count].sum() / count
