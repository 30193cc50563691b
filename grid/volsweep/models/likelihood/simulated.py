"""What the VaR and ES models that simulate beyond one day share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from volkernels.core.status import Status
from volkernels.likelihood.paths import Draws, compounded, summed
from volsweep.models.baselines.historical import empirical_tail
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.forms import Series
from volsweep.models.likelihood.series import SeriesModel
from volsweep.models.rules.tail import Tail

_LARGEST_LOSS = 100
"""In percent. No left tail goes further, but a right tail has no bound."""
_LARGEST_CHANGE = 20
"""Its like for an additive series, which has no natural unit: in interquartile ranges of the paths."""
_MOST_VARS = 5
"""An ES of this many VaRs takes a tail with hardly a finite mean."""


class SimulatedTails(SeriesModel):
    targets: ClassVar[tuple[str, ...]] = ("var_es",)
    paths: Annotated[int, Field(ge=1000, le=10_000_000, strict=True)] = 10_000

    def simulation_cost(self, cells: Sequence[Cell]) -> float:
        horizons = {cell["horizon"] for cell in cells} - {1}
        return float(self.paths * (7e-9 * max(horizons) + 8e-9 * len(horizons) + 4e-8)) if horizons else 0.0

    def left_tails(
        self,
        job: Job,
        origins: NDArray[np.int64],
        status: NDArray[np.int8],
        next_day: Callable[[Tail], tuple[Series, Series]],
        days: Callable[[int, Draws], Iterable[Series]],
    ) -> list[Forecasts]:
        """Each cell's left-tail forecasts, from the next day's VaR and ES, and the simulated days of one origin."""
        tails = [Tail.of(cell["quantile"]) for cell in job.cells]
        found = np.empty((len(tails), 2, len(origins)))
        statuses = np.tile(status, (len(tails), 1))
        later = {row: cell["horizon"] for row, cell in enumerate(job.cells) if cell["horizon"] > 1}
        with np.errstate(all="ignore"):  # a filter that has blown up ends in a status
            for row, tail in enumerate(tails):
                if row not in later:
                    found[row] = next_day(tail)
            if later:
                draws = Draws(self.paths, max(later.values()), job.seed)
                over_horizons = summed if job.panel.additive else compounded
                for origin in range(len(origins)):
                    returns = over_horizons(days(origin, draws), list(later.values()))
                    for row, horizon in later.items():
                        var, es, exploded = simulated_tail(returns[horizon], tails[row], job.panel.additive)
                        found[row, :, origin] = var, es
                        if exploded:
                            statuses[row, origin] = Status.EXPLOSIVE
        failed = ~np.isfinite(found).all(axis=1) | (status == Status.FAILED)
        statuses[failed] = Status.FAILED
        return [
            Forecasts(origins, var, own, es)
            for (var, es), own in zip(np.where(failed[:, None], np.nan, found), statuses, strict=True)
        ]


def simulated_tail(ordered: Series, tail: Tail, additive: bool = False) -> tuple[float, float, bool]:
    """The VaR and ES of sorted paths, and whether some exploded, so that all were capped at the largest sane ES."""
    left = tail.mirrored(ordered)
    var, es = empirical_tail(left, tail.level)
    largest = _LARGEST_CHANGE * (left[-len(left) // 4] - left[len(left) // 4]) if additive else _LARGEST_LOSS
    edge = min(-largest, _MOST_VARS * var)
    if es < edge:
        return *empirical_tail(np.maximum(left, edge), tail.level), True
    return var, es, False
