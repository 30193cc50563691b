"""The driver's side of tracking. Another process writes while cells are fitted, and never holds them up."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from volsweep.execution.evaluating import ScoredGroup
from volsweep.execution.fitting import Fitting
from volsweep.foundation.child import Child
from volsweep.foundation.versions import versions
from volsweep.models.cell import Cell
from volsweep.outputs import folder
from volsweep.outputs.folder import Draft
from volsweep.study.plan import Plan
from volsweep.tracking.embedded import holds_finished_sweep
from volsweep.tracking.location import QUIET_MLFLOW, sqlite_file, without_password
from volsweep.tracking.records import CellRecord, SweepRecord, cell_metrics, metric_name

_IMPATIENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}
_ONE_CPU_THREAD = {"JAX_PLATFORMS": "cpu", "PJRT_NPROC": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_MOST_DATA_PARAMS = 50


def is_tracked(uri: str, name: str, digest: str) -> bool:
    """Whether the sweep is known to be in MLflow in full. Only an embedded store can say so at no cost."""
    database = sqlite_file(uri)
    return database is not None and holds_finished_sweep(database, name, digest)


class Tracker:
    def __init__(self, uri: str, fitting: Fitting, digest: str, draft: Draft) -> None:
        self._uri, self._fitting, self._plan, self._out = uri, fitting, fitting.plan, draft.out
        self._writer = Child("volsweep.tracking.writer", _IMPATIENT | dict(os.environ) | QUIET_MLFLOW | _ONE_CPU_THREAD)
        name, losses = self._plan.study.config.name, self._plan.study.scoring.losses
        folders = (draft.root / folder.FORECASTS, draft.out / folder.FORECASTS)
        self._writer.channel.send(SweepRecord(uri, name, digest, _sweep_params(fitting), losses, folders))

    def log_group(self, group: ScoredGroup, tables: Mapping[str, pd.DataFrame]) -> None:
        metrics = cell_metrics(tables, self._plan.study.scoring.losses)
        part = folder.part_name(group.number)
        cells = [
            CellRecord(cell.name, _cell_params(self._plan, cell), metrics.get(cell.name, {}), part if made else None)
            for cell, _, made in group.entrants
        ]
        self._writer.channel.send("cells", cells)

    def finish(self, failed: bool, on_progress: Callable[[int], None]) -> str | None:
        """Wait until MLflow has everything. Returns what went wrong, if anything did."""
        cells = [cell for cell in self._plan.cells if cell in self._fitting.failures]
        records = [
            CellRecord(c.name, _cell_params(self._plan, c), {}, None, self._fitting.failures[c].cause) for c in cells
        ]
        self._writer.channel.send("cells", records)
        self._writer.channel.send("finish", self._out, failed)
        while (message := self._writer.channel.receive()) is not None and message[0] == "progress":
            on_progress(message[1])
        if message is not None and message[0] == "finished":
            return None
        cause = message[1] if message else self._writer.last_words()
        return (
            f"MLflow at {without_password(self._uri)} lacks some of this sweep: {cause} "
            "The results are written. Run the same command again, and tracking catches up without refitting."
        )

    def close(self) -> None:
        self._writer.stop(seconds=10)


def _cell_params(plan: Plan, cell: Cell) -> dict[str, str]:
    params: dict[str, Any] = {"asset": cell.asset, "model": cell.model, "target": cell.target, **cell.settings}
    params |= {"proxy": plan.panel(cell).proxy or None, "look_ahead": plan.family(cell).looks_ahead(cell)}
    return {metric_name(name): str(value) for name, value in params.items() if value is not None}


def _sweep_params(fitting: Fitting) -> dict[str, str]:
    study = fitting.plan.study
    params: dict[str, Any] = {
        "target": study.config.target,
        "seed": study.config.seed,
        "cells": len(fitting.plan.cells),
    }
    params |= {f"grid.{metric_name(axis)}": values for axis, values in study.config.grid.items()}
    params |= {"evaluate.losses": list(study.scoring.losses), "evaluate.scale": study.scoring.scale}
    params |= {f"version.{name}": version for name, version in versions().items()}
    # An asset's name may be no legal key, so it stands in the value. `run.json` among the artifacts lists them all.
    for number, (panel, shelf) in enumerate(list(fitting.shelves.items())[:_MOST_DATA_PARAMS]):
        params[f"data_hash.{number}"] = f"{panel.asset}: {shelf.digest}"
    return {name: str(value)[:6000] for name, value in params.items()}
