"""What MLflow is told about a sweep and its cells. Plain data, so that it can cross to the process that writes it."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

PARENT = "mlflow.parentRunId"
SWEEP = "volsweep.sweep"
OWNER = "volsweep.owner"
CELL = "volsweep.cell"
CONTENT = "volsweep.content"
FAILURE = "volsweep.failure"

_STANDINGS = ("rank", "mcs_p", "in_mcs", "change_pct")
_NOT_METRICS = ("leaderboard", "live", "statuses")
_KEY_COLUMNS = ("horizon", "quantile", "origin_every", "origin_offset")


class SweepRecord(NamedTuple):
    uri: str
    experiment: str
    digest: str
    params: dict[str, str]
    losses: tuple[str, ...]
    forecasts: tuple[Path, ...]
    """The folders in which to look for a part of the forecasts: the draft's, and the one that it becomes."""


class CellRecord(NamedTuple):
    name: str
    params: dict[str, str]
    metrics: dict[str, float]
    part: str | None = None
    """The file of `forecasts.parquet` that holds its rows, if it has any."""
    failure: str | None = None


def metric_name(name: str) -> str:
    """MLflow refuses brackets, so `patton(-1)` is `patton_-1`."""
    return re.sub(r"[^A-Za-z0-9_.\-]+", "_", name).strip("_")[:250]


def cell_metrics(tables: Mapping[str, pd.DataFrame], losses: Sequence[str]) -> dict[str, dict[str, float]]:
    """By cell: each loss with its standings, and the numbers of every table that has one row for each cell."""
    found: dict[str, dict[str, Any]] = defaultdict(dict)
    for row in tables["leaderboard"].to_dict("records") if "leaderboard" in tables else ():
        loss = metric_name(row["loss"])
        found[row["cell"]] |= {loss: row["value"]} | {f"{loss}_{column}": row[column] for column in _STANDINGS}
        if row["loss"] == losses[0]:
            found[row["cell"]] |= {column: row[column] for column in ("rank", "mcs_p", "in_mcs", "n", "flagged")}
    for name, table in tables.items():
        if name not in _NOT_METRICS and "cell" in table and table["cell"].is_unique:
            numbers = table.set_index("cell").drop(columns=list(_KEY_COLUMNS), errors="ignore")
            for cell, row in numbers.select_dtypes(["number", "bool"]).to_dict("index").items():
                found[cell] |= {metric_name(f"{name}.{column}"): value for column, value in row.items()}
    # MLflow stores infinity as a large number, and sorts NaN among the best.
    return {
        cell: {name: float(value) for name, value in metrics.items() if pd.notna(value) and math.isfinite(value)}
        for cell, metrics in found.items()
    }
