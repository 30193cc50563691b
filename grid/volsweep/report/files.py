"""All that the report reads from an output folder or writes to it, on a disk or behind a URI."""

import io
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import pandas as pd

from volsweep.outputs import folder
from volsweep.outputs.result import Result, read_parts
from volsweep.outputs.spreadsheet import read_csv
from volsweep.storage.locations import files_in, folders_in, for_each, write_whole
from volsweep.storage.remote import Stat
from volsweep.study.document import read_document

_MOST_BYTES = 16_000_000
"""Of one CSV table. Tables of pairs grow with the square of the cells."""


class Files:
    def __init__(self, result: Result) -> None:
        self._result, self._out = result, result.out

    @cached_property
    def _undated(self) -> dict[str, Stat]:
        return files_in(self._out / folder.TABLES)

    @cached_property
    def _dated(self) -> list[str]:
        return ["forecasts.parquet", *folders_in(self._out / folder.TABLES)]

    def table(self, name: str) -> tuple[pd.DataFrame, bool]:
        """An undated table, empty if the study has none of that name, and whether only its first rows were read."""
        if (stat := self._undated.get(f"{name}.csv")) is None:
            return pd.DataFrame(), False
        if stat.st_size <= _MOST_BYTES:
            return self._result.tables[name], False
        with (self._out / folder.TABLES / f"{name}.csv").open("rb") as file:
            head = file.read(_MOST_BYTES)
        end = head.rfind(b"\n")
        while head.count(b'"', 0, end) % 2:  # that line break lies inside a quoted text
            end = head.rfind(b"\n", 0, end)
        return read_csv(io.BytesIO(head[:end]), self._result.info["text_columns"].get(name, ())), True

    def part(self, name: str, group: int, cells: list[str], columns: list[str]) -> pd.DataFrame | None:
        """Some rows of a dated table, or None if it has no part for the group."""
        root, part = folder.parts_folder(self._out, name), folder.part_name(group)
        if f"{name}.parquet" in self._dated and (root / part).exists():
            return read_parts(root, [part], cells, columns)
        return None

    def study(self) -> dict[str, Any]:
        """As it was run, or nothing where its file has been taken away."""
        path = self._out / folder.CONFIG
        return read_document(cast(Path, path)) if path.exists() else {}

    def write(self, contents: dict[str, bytes]) -> None:
        for_each(self._out, lambda name: write_whole(self._out / name, contents[name]), contents)

    def location(self, name: str = "") -> str:
        """As the user would type it."""
        path = self._out / name if name else self._out
        return str(path.relative_to(Path.cwd()) if isinstance(path, Path) and path.is_relative_to(Path.cwd()) else path)
