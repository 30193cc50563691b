"""What the VaR and ES models that simulate beyond one day share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from volkernels.paths import Draws, compounded
from volkernels.status import Status
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.forms import Series
from volsweep.models.likelihood.series import SeriesModel
from volsweep.models.tail.historical import empirical_tail
from volsweep.models.tail_rules import Tail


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
        later = {row: cell["horizon"] for row, cell in enumerate(job.cells) if cell["horizon"] > 1}
        with np.errstate(all="ignore"):  # a filter that has blown up ends in a status
            for row, tail in enumerate(tails):
                if row not in later:
                    found[row] = next_day(tail)
            if later:
                draws = Draws(self.paths, max(later.values()), job.seed)
                for origin in range(len(origins)):
                    returns = compounded(days(origin, draws), list(later.values()))
                    for row, horizon in later.items():
                        found[row, :, origin] = sample_tail(returns[horizon], tails[row])
        failed = ~np.isfinite(found).all(axis=1) | (status == Status.FAILED)
        return [
            Forecasts(origins, var, np.where(lost, Status.FAILED, status).astype(np.int8), es)
            for (var, es), lost in zip(np.where(failed[:, None], np.nan, found), failed, strict=True)
        ]


def sample_tail(ordered: Series, tail: Tail) -> tuple[float, float]:
    return empirical_tail(ordered if tail.sign > 0 else -ordered[::-1], tail.level)
