"""Tables that carry their own types: DataFrames and Parquet files."""

from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from volsweep.data.entry import FileEntry
from volsweep.data.reading import limits
from volsweep.data.reading.blocks import unreadable
from volsweep.data.reading.cells import LINE, SAMPLE_ROWS, Cells
from volsweep.data.reading.dating import find_dating
from volsweep.data.reading.names import distinct
from volsweep.data.reading.vendors import vendor_of_header
from volsweep.foundation.errors import InputError

_BATCH_VALUES = 2_000_000


def frame_cells(name: str, data: Any, entry: FileEntry) -> Cells:
    frame = data if isinstance(data, pl.DataFrame) else _from_pandas(name, data)
    frame = frame.rename(dict(zip(frame.columns, distinct(frame.columns), strict=True)))
    rows = _batch_rows(frame.width)
    return _typed_cells(name, frame, lambda columns: frame.select(columns).iter_slices(rows), "DataFrame", entry)


def parquet_cells(path: Path, entry: FileEntry) -> Cells:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def batches(columns: Sequence[str] | None, rows: int | None = None) -> Iterator[pl.DataFrame]:
        try:
            with pq.ParquetFile(path, buffer_size=limits.MEGABYTE, pre_buffer=False) as file:
                stored = file.schema_arrow.names
                limits.check_columns(str(path), len(stored))
                names = dict(zip(distinct(stored), stored, strict=True))
                wanted = list(columns or names)
                for batch in file.iter_batches(rows or _batch_rows(len(wanted)), columns=[names[c] for c in wanted]):
                    yield pl.DataFrame({column: pl.Series(batch[names[column]]) for column in wanted})
        except (OSError, pa.ArrowException) as error:
            raise unreadable(path, error) from None

    return _typed_cells(str(path), next(batches(None, SAMPLE_ROWS), pl.DataFrame()), batches, "Parquet", entry)


def _batch_rows(columns: int) -> int:
    return min(250_000, _BATCH_VALUES // max(columns, 1))


def _typed_cells(
    name: str,
    head: pl.DataFrame,
    batches: Callable[[Sequence[str]], Iterator[pl.DataFrame]],
    form: str,
    entry: FileEntry,
) -> Cells:
    if head.is_empty():
        raise InputError(f"{name}: the table is empty: it has a header but no rows.")
    limits.check_columns(name, head.width)
    flat = [cells for cells in head.head(SAMPLE_ROWS) if not cells.dtype.is_nested() and cells.dtype != pl.Binary]
    sample = {cells.name: ["" if cell is None else str(cell).strip() for cell in cells] for cells in flat}

    def read(columns: Sequence[str], floats: Collection[str]) -> Iterator[pl.DataFrame]:
        row = 1
        for batch in batches(columns):
            yield batch.with_columns(pl.int_range(row, row + len(batch)).alias(LINE))
            row += len(batch)

    return Cells(name, sample, find_dating(name, sample, entry), read, form, vendor_of_header(head.columns))


def _from_pandas(name: str, data: Any) -> pl.DataFrame:
    import pandas as pd

    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"{name}: should be a path or a DataFrame, not {data!r:.60}.")
    columns = [(label, data.iloc[:, place]) for place, label in enumerate(data.columns)]
    if not isinstance(data.index, pd.RangeIndex):
        levels = enumerate(data.index.names)
        index = [(label, pd.Series(data.index.get_level_values(level))) for level, label in levels]
        columns = [(label or "", cells) for label, cells in index if label not in list(data.columns)] + columns

    def converted(cells: pd.Series) -> pl.Series:
        if isinstance(cells.dtype, pd.PeriodDtype):
            cells = cells.dt.to_timestamp()
        try:
            return pl.Series(pl.from_pandas(cells))
        except (ValueError, TypeError, pl.exceptions.PolarsError):
            # Mixed objects and fixed offsets from UTC have no type in Polars, but their text is read like a file's.
            return pl.Series(pl.from_pandas(cells.astype("string")))

    labels = [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label, _ in columns]
    return pl.DataFrame({label: converted(cells) for label, (_, cells) in zip(distinct(labels), columns, strict=True)})
