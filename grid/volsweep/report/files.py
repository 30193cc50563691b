"""All that the report reads from an output folder or writes to it, beyond a result's own tables."""

import io
from pathlib import Path
from typing import Any, cast

import pandas as pd

from volsweep.foundation.files import write_atomically
from volsweep.outputs import folder
from volsweep.outputs.result import Result
from volsweep.outputs.spreadsheet import read_csv
from volsweep.study.document import read_document

_MOST_BYTES = 16_000_000
"""Of one CSV table. Tables of pairs grow with the square of the cells."""


def undated_table(result: Result, name: str) -> tuple[pd.DataFrame, bool]:
    """The table, empty if the study has none of that name, and whether only its first rows were read."""
    path = result.out / folder.TABLES / f"{name}.csv"
    if not path.exists():
        return pd.DataFrame(), False
    if path.stat().st_size <= _MOST_BYTES:
        return result.tables[name], False
    with path.open("rb") as file:
        head = file.read(_MOST_BYTES)
    end = head.rfind(b"\n")
    while head.count(b'"', 0, end) % 2:  # that line break lies inside a quoted text
        end = head.rfind(b"\n", 0, end)
    return read_csv(cast(Path, io.BytesIO(head[:end])), result.info["text_columns"].get(name, ())), True


def dated_rows(result: Result, name: str, group: int, cells: list[str], columns: list[str]) -> pd.DataFrame | None:
    """None if the table has no part for the group."""
    root = folder.FORECASTS if name == "forecasts" else Path(folder.TABLES, f"{name}.parquet")
    return result.read(name, cells, columns) if (result.out / root / folder.part_name(group)).exists() else None


def study_of(result: Result) -> dict[str, Any]:
    """The study as it was run, or nothing where its file has been taken away."""
    path = result.out / folder.CONFIG
    return read_document(path) if path.exists() else {}


def write(result: Result, name: str, content: bytes) -> None:
    write_atomically(result.out / name, content)


def location(result: Result, name: str = "") -> str:
    """As the user would type it."""
    path = result.out / name
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
