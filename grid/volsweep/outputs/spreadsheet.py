"""CSV that a spreadsheet can open without running a name as a formula, and that reads back unchanged."""

import io
import re
from collections.abc import Collection
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
from pyarrow import csv

# A spreadsheet shows text after an apostrophe as it is. Text that already looks guarded gets one more.
_RISKY = r"^('*[=+\-@\t\r])"
_GUARDED = r"^'('*[=+\-@\t\r])"


def text_columns(table: pd.DataFrame) -> list[str]:
    kinds = {name: pd.api.types.infer_dtype(table[name], skipna=True) for name in table.columns}
    return [name for name, kind in kinds.items() if kind in ("string", "categorical", "mixed", "mixed-integer")]


def csv_bytes(table: pd.DataFrame) -> bytes:
    """As pandas would write it, by Polars, which is ten times as fast."""
    import polars as pl

    text, columns = text_columns(table), []
    for name in table.columns:
        values = pl.Series(pa.array(table[name].astype("string") if name in text else table[name], from_pandas=True))
        if name in text:
            values = values.str.replace(_RISKY, "'${1}")
        elif values.dtype == pl.Boolean:
            values = values.cast(pl.String).str.to_titlecase()
        elif values.dtype == pl.Datetime and (values.dt.truncate("1d") == values).all():
            values = values.cast(pl.Date)
        columns.append(values.alias(re.sub(_RISKY, r"'\1", str(name))))
    content = io.BytesIO()
    pl.DataFrame(columns).write_csv(content, datetime_format="%Y-%m-%d %H:%M:%S")
    return content.getvalue() or b"\n"


def read_csv(path: Path | IO[bytes], text: Collection[str]) -> pd.DataFrame:
    """The columns in `text` stay text, so that the assets `NA` and `0700` keep their names."""
    typing = csv.ConvertOptions(
        column_types={re.sub(_RISKY, r"'\1", name): pa.string() for name in text},
        null_values=[""],
        strings_can_be_null=True,
    )
    parsing = csv.ParseOptions(newlines_in_values=True)
    rows = csv.read_csv(path, csv.ReadOptions(use_threads=False, block_size=2**30), parsing, typing)
    kinds = {pa.null(): pa.float64(), pa.date32(): pa.timestamp("us")}
    rows = rows.cast(pa.schema([field.with_type(kinds.get(field.type, field.type)) for field in rows.schema]))
    table = rows.to_pandas(use_threads=False)
    table.columns = table.columns.str.replace(_GUARDED, r"\1", regex=True)
    for name in table.columns:
        if name in text:
            table[name] = table[name].str.replace(_GUARDED, r"\1", regex=True)
        elif table[name].dtype == object:  # switches, some of them empty
            table[name] = table[name].astype("boolean")
    return table
