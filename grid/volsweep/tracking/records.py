"""What MLflow is told about a sweep and its cells. Plain data, so that it can cross to the process that writes it."""

import json
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import pyarrow as pa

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


def encode_bundle(cells: Sequence[CellRecord]) -> memoryview:
    about = [json.dumps([cell.name, cell.params, cell.metrics, cell.failure]) for cell in cells]
    rows = pa.record_batch({"about": about, "artifact": pa.array([c.artifact for c in cells], pa.large_binary())})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as stream:
        stream.write_batch(rows)
    return memoryview(sink.getvalue())


def decode_bundle(content: bytes) -> list[CellRecord]:
    rows, cells = pa.ipc.open_stream(content).read_next_batch(), []
    for about, artifact in zip(rows["about"].to_pylist(), rows["artifact"], strict=True):
        name, params, metrics, failure = json.loads(about)
        file = memoryview(artifact.as_buffer()) if artifact.is_valid else None
        cells.append(CellRecord(name, params, metrics, file, failure))
    return cells
