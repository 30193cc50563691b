"""What MLflow is told about a sweep and its cells. Plain data, so that it can cross to the process that writes it."""

import json
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

PARENT = "mlflow.parentRunId"
SWEEP = "volsweep.sweep"
OWNER = "volsweep.owner"
CELL = "volsweep.cell"
CONTENT = "volsweep.content"
FAILURE = "volsweep.failure"

ARTIFACT = "forecasts.parquet"


class SweepRecord(NamedTuple):
    uri: str
    artifacts: str | None
    """Where a new experiment keeps its artifacts, if the study says."""
    experiment: str
    digest: str
    params: dict[str, str]
    began: float
    """When the sweep did, in seconds since 1970."""


class CellRecord(NamedTuple):
    name: str
    params: dict[str, str]
    metrics: dict[str, float]
    artifact: bytes | memoryview | None = None
    failure: str | None = None


@cache
def metric_name(name: str) -> str:
    """MLflow refuses brackets, so `patton(-1)` is `patton_-1`."""
    return re.sub(r"[^A-Za-z0-9_.\-]+", "_", name).strip("_")[:250]


def encode_bundle(cells: Sequence[CellRecord]) -> bytes:
    """A line of JSON, and then the artifacts end to end."""
    about = [[cell.name, cell.params, cell.metrics, len(cell.artifact or b""), cell.failure] for cell in cells]
    return b"".join([json.dumps(about).encode(), b"\n", *(cell.artifact or b"" for cell in cells)])


def decode_bundle(content: bytes) -> list[CellRecord]:
    cells, end = [], content.index(b"\n") + 1
    for name, params, metrics, size, failure in json.loads(content[:end]):
        cells.append(CellRecord(name, params, metrics, memoryview(content)[end : end + size] or None, failure))
        end += size
    return cells
