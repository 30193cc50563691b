"""The result store: finished cells and evaluations, each a Parquet file under a digest of what made it.

    format.json
    cells/<first day>/<panel>/days.parquet                a digest of each day of the panel
    cells/<first day>/<panel>/<recipe>.parquet            a cell's forecasts
    cells/<first day>/<panel>/<recipe>.<a>-<b>.parquet    origins a to b of a cell whose other pieces are to come
    evaluations/<digest>.parquet                          the tables of one analysis of one group

Every page carries a checksum. A file that fails it counts as absent, and is reported.
"""

import hashlib
import io
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from volkernels.core.status import Status
from volsweep.data.panel import Panel
from volsweep.execution.keys import day_digests
from volsweep.foundation.errors import InputError
from volsweep.foundation.files import write_atomically
from volsweep.models.cell import Forecasts

FORMAT = 1
_CODES = {status.label: status.value for status in sorted(Status)}
STATUS_LABELS = pa.array(list(_CODES))
_WEIGHT = "weight:"
_DAYS = "days.parquet"


class Store:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.damaged: set[Path] = set()
        try:
            found = int(json.loads((root / "format.json").read_bytes())["format"])
        except (OSError, ValueError, KeyError, TypeError):
            found = 0
        if found > FORMAT:
            raise InputError(
                f"store: {root} has format {found}, from a later volsweep. Upgrade, or name another store."
            )
        self._marked = found == FORMAT

    def create(self) -> None:
        if not self._marked:
            try:
                write_atomically(self.root / "format.json", json.dumps({"format": FORMAT}).encode())
            except (FileExistsError, NotADirectoryError, PermissionError) as error:
                raise InputError(f"store: {self.root} cannot be used as a folder: {error.strerror}.") from None
            self._marked = True

    def read(self, path: Path) -> pa.Table | None:
        try:
            content = pa.BufferReader(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        try:
            file = pq.ParquetFile(content, page_checksum_verification=True)
            table = file.read(use_threads=False)
            if len(table) == file.metadata.num_rows and table.schema.metadata[b"shape"] == _shape(table):
                return table
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
            pass
        self.damaged.add(path)
        return None

    def write(self, path: Path, table: pa.Table) -> None:
        sink = pa.BufferOutputStream()
        pq.write_table(
            table.replace_schema_metadata({"shape": _shape(table)}),
            sink,
            use_dictionary=["status"],
            column_encoding={"origin": "DELTA_BINARY_PACKED"} if "origin" in table.column_names else None,
            write_page_checksum=True,
            write_statistics=False,
        )
        write_atomically(path, memoryview(sink.getvalue()))

    def tables(self, key: str) -> dict[str, pd.DataFrame] | None:
        stored = self.read(self.root / "evaluations" / f"{key}.parquet")
        if stored is None:
            return None
        return {row["name"]: pd.read_parquet(io.BytesIO(row["table"])) for row in stored.to_pylist()}

    def put_tables(self, key: str, tables: Mapping[str, pd.DataFrame]) -> None:
        contents = pa.array([table.to_parquet(index=False) for table in tables.values()], pa.large_binary())
        stored = pa.table({"name": pa.array(list(tables), pa.string()), "table": contents})
        self.write(self.root / "evaluations" / f"{key}.parquet", stored)


def _shape(table: pa.Table) -> bytes:
    """Parquet's checksums do not cover its footer, where the column names and the number of rows are."""
    return json.dumps([len(table), table.column_names]).encode()


class Shelf:
    """The stored cells of one panel, and of earlier versions of it that begin with the same days."""

    def __init__(self, store: Store, panel: Panel) -> None:
        self._store = store
        self._days = day_digests(panel)
        self.digest = hashlib.sha256(self._days.tobytes()).hexdigest()[:32]
        self.folder = store.root / "cells" / self._days[:1].tobytes().hex() / self.digest
        self._pieces: dict[str, list[range]] = {}
        for path in self.folder.glob("[!.]*.*-*.parquet"):
            recipe, span = path.stem.split(".")
            self._pieces.setdefault(recipe, []).append(range(*map(int, span.split("-"))))
        self._earlier: list[tuple[int, Path]] | None = None
        self._labelled = False

    def path(self, recipe: str, span: range | None = None) -> Path:
        return self.folder / (f"{recipe}.parquet" if span is None else f"{recipe}.{span.start}-{span.stop}.parquet")

    def get(self, recipe: str, span: range | None = None) -> Forecasts | None:
        if span is not None and span not in self._pieces.get(recipe, ()):
            return None
        return read_forecasts(self._store, self.path(recipe, span))

    def put(self, recipe: str, forecasts: Forecasts, span: range | None = None) -> None:
        if not self._labelled:
            self._store.write(self.folder / _DAYS, pa.table({"day": self._days}))
            self._labelled = True
        self._store.write(self.path(recipe, span), _as_table(forecasts))
        if span is not None:
            self._pieces.setdefault(recipe, []).append(span)
        else:
            for piece in self._pieces.pop(recipe, ()):
                self.path(recipe, piece).unlink(missing_ok=True)

    def inherited(self, recipe: str) -> tuple[int, Forecasts] | None:
        """The most first days that an earlier panel with this cell shares with this one, and its forecasts on them.

        A forecast is a function of the days up to its origin, so those forecasts still hold.
        """
        if self._earlier is None:
            siblings = [path.parent for path in self.folder.parent.glob(f"*/{_DAYS}") if path.parent != self.folder]
            self._earlier = sorted(((self._shared_days(folder), folder) for folder in siblings), reverse=True)
        for days, folder in self._earlier:
            forecasts = read_forecasts(self._store, folder / f"{recipe}.parquet") if days else None
            if forecasts is not None:
                return days, forecasts.within(range(days))
        return None

    def _shared_days(self, folder: Path) -> int:
        stored = self._store.read(folder / _DAYS)
        theirs = self._days[:0] if stored is None else stored["day"].to_numpy()[: len(self._days)]
        return int(np.argmin(np.append(theirs == self._days[: len(theirs)], False)))


def status_labels(codes: np.ndarray) -> pa.DictionaryArray:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int8), STATUS_LABELS)


def _as_table(forecasts: Forecasts) -> pa.Table:
    columns = {"origin": forecasts.origins, "forecast": forecasts.forecast, "status": status_labels(forecasts.status)}
    if forecasts.es is not None:
        columns["es"] = forecasts.es
    return pa.table(columns | {_WEIGHT + member: weight for member, weight in forecasts.weights.items()})


def read_forecasts(store: Store, path: Path) -> Forecasts | None:
    table = store.read(path)
    if table is None:
        return None
    labels = table["status"].combine_chunks()
    codes = np.array([_CODES.get(label, -1) for label in labels.dictionary.to_pylist()], np.int8)
    status = codes[labels.indices.to_numpy()]
    if (status < 0).any():  # from a later release
        return None
    columns = {name: table[name].to_numpy() for name in table.column_names if name != "status"}
    weights = {name.removeprefix(_WEIGHT): values for name, values in columns.items() if name.startswith(_WEIGHT)}
    return Forecasts(columns["origin"], columns["forecast"], status, columns.get("es"), weights)
