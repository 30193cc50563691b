"""One set of slopes for all the assets of a study (Bollerslev, Hood, Huss and Pedersen 2018)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from volkernels.regression.pooled_least_squares import Joining, PooledSample
from volsweep.data.panel import Panel
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job, Skip
from volsweep.models.regression.centred import CentredRegression
from volsweep.models.regression.direct import JobSample, Shared


class PooledRegression(CentredRegression):
    """A window of the asset's own rows is joined by the other assets' rows whose targets ended meanwhile.

    Another market's day may end after ours, so a row of theirs counts as known only from our next date.
    """

    pools: ClassVar[bool] = True
    suits_gpu: ClassVar[bool] = False
    splittable: ClassVar[bool] = False

    def cost(self, cells: Sequence[Cell]) -> float:
        return 3e-6 + 2 * super().cost(cells)

    @classmethod
    def forecast_together(cls, batch: Sequence[tuple[Self, Job]]) -> list[list[Forecasts]]:
        shared = Shared()
        return [family._forecast(job, shared) for family, job in batch]

    def _forecast(self, job: Job, shared: Shared) -> list[Forecasts]:
        own = shared.job_sample(self, job)
        made = dict.fromkeys(job.cells, Forecasts.empty())
        if own.stretches:
            rows, table, known = _rows(own)
            others = [_joining(*_rows(peer)[1:], known) for peer in self._peers(own, shared)]
            pooled = PooledSample(table, others)
            for cell, stretch in own.stretches.items():
                made[cell] = own.forecasts(cell, pooled.fits(stretch.length, stretch.ends(rows)))
        return [made[cell] for cell in job.cells]

    def _peers(self, own: JobSample, shared: Shared) -> Iterator[JobSample]:
        """The assets that have the same regressors, in units that can be compared."""
        job, cell = own.job, own.job.cells[0]
        for peer in sorted(job.peers, key=lambda panel: panel.asset):
            if self._has_inputs(peer, cell) and (cell["form"] == "log" or not (peer.additive or job.panel.additive)):
                sample = shared.job_sample(self, replace(job, panel=peer, cells=(cell,), span=range(0)))
                if sample.terms.names == own.terms.names:
                    yield sample

    def _has_inputs(self, panel: Panel, cell: Cell) -> bool:
        try:
            return all(column in panel for column in self.inputs(panel, cell))
        except Skip:
            return False


def _rows(sample: JobSample) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.datetime64]]:
    """The usable days, their regressors and target, and the dates on which their targets end."""
    (rows,) = np.nonzero(sample.sample.usable_rows)
    ends = sample.job.panel.dates[rows + sample.job.cells[0]["horizon"]].astype("datetime64[D]")
    return rows, np.vstack([sample.terms.values, sample.response])[:, rows], ends


def _joining(table: NDArray[np.float64], ends: NDArray[np.datetime64], ours: NDArray[np.datetime64]) -> Joining:
    """A row goes with the first of ours whose target ends on a later date. Rows from before all of ours stay out."""
    within = slice(*np.searchsorted(ends, ours[[0, -1]]))
    return Joining(table[:, within], np.searchsorted(ours, ends[within], side="right"))
