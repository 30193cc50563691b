"""A rough forecast of a sweep's time and disk, from costs measured on one core of a recent server."""

from collections import defaultdict
from typing import NamedTuple

from volsweep.evaluation.analysis import Analysis
from volsweep.execution.blocks import SECONDS_PER_CELL
from volsweep.foundation.cores import usable_cores
from volsweep.models.cell import Cell
from volsweep.study.plan import Plan

_STARTING = 8.0
_COMPILING_A_FAMILY = 1.5
_DRIVER_PER_CELL = 0.0003
_TRACKING_PER_CELL = 0.001
_BYTES_PER_FORECAST = {"variance": 14, "implied": 16, "var_es": 30}
_BYTES_PER_TRACKED_FORECAST = 32
_REPORT_BYTES = 6e6


class Estimate(NamedTuple):
    seconds: float
    workers: int
    size: float
    """Bytes in the store, the output folder and MLflow."""


def estimate(plan: Plan) -> Estimate:
    config = plan.study.config
    tracked, cells = config.tracking.kind == "mlflow" and config.tracking.children == "all", len(plan.cells)
    cores = usable_cores()
    workers = 1 if config.launcher.kind == "inline" else config.launcher.workers or cores
    jobs: dict[object, list[Cell]] = defaultdict(list)
    for cell in plan.origins:
        jobs[plan.job(cell)].append(cell)
    work = sum(plan.family(job[0]).cost(job) * max(plan.origins[cell] for cell in job) for job in jobs.values())
    work += SECONDS_PER_CELL * cells
    analyses = [analysis for analysis in plan.study.analyses.values() if isinstance(analysis, Analysis)]
    for group in plan.groups().values():
        work += sum(analysis.seconds(len(group)) for analysis in analyses)
    driver, tracking = _DRIVER_PER_CELL * cells, _TRACKING_PER_CELL * cells * tracked
    local = 0 if config.launcher.kind == "cluster" else (work + driver + tracking) / cores
    families = len({type(plan.family(job[0])) for job in jobs.values()})
    seconds = _STARTING + _COMPILING_A_FAMILY * families + max(work / workers, driver, tracking, local)
    per_forecast = _BYTES_PER_FORECAST[config.target] + _BYTES_PER_TRACKED_FORECAST * tracked
    return Estimate(seconds, workers, _REPORT_BYTES * (1 + tracked) + per_forecast * sum(plan.origins.values()))
