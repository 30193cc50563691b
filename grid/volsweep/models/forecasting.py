"""The one way from jobs to finished forecasts, whoever asks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volkernels.core.status import Status
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job
from volsweep.models.rules.guard import GUARD, guarded


def forecast_batch(batch: Sequence[tuple[Family, Job]]) -> list[list[Forecasts]]:
    """For each job, the forecasts of its cells. The jobs are on one panel, and their families of one class."""
    made = type(batch[0][0]).forecast_together(batch)
    return [
        [_finished(forecasts, cell, job, family) for forecasts, cell in zip(of_job, job.cells, strict=True)]
        for of_job, (family, job) in zip(made, batch, strict=True)
    ]


def _finished(forecasts: Forecasts, cell: Cell, job: Job, family: Family) -> Forecasts:
    forecasts = _with_failures_named(forecasts.within(job.span))
    return guarded(forecasts, job.panel) if not family.selects and _has_guard(cell, job) else forecasts


def _has_guard(cell: Cell, job: Job) -> bool:
    """A combination whose members disagree on the axis, or all pin it, is guarded if any of them is."""
    cells = [cell] if GUARD.name in cell.settings else [member.cell for member in job.members.get(cell, ())]
    return cell.target == "variance" and any(one.get(GUARD.name) for one in cells)


def _with_failures_named(forecasts: Forecasts) -> Forecasts:
    finite = np.isfinite(forecasts.forecast) & (forecasts.es is None or np.isfinite(forecasts.es))
    return replace(
        forecasts,
        origins=np.asarray(forecasts.origins, np.int64),
        status=np.where(finite, forecasts.status, Status.FAILED).astype(np.int8),
    )
