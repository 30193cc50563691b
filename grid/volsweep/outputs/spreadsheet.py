"""CSV that a spreadsheet can open without running a name as a formula, and that reads back unchanged."""

import re
from collections.abc import Collection
from pathlib import Path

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
    guarded = table.copy()
    for name in text_columns(table):
        guarded[name] = table[name].astype("string").str.replace(_RISKY, r"'\1", regex=True)
    guarded.columns = table.columns.astype(str).str.replace(_RISKY, r"'\1", regex=True)
    return str(guarded.to_csv(index=False, lineterminator="\n")).encode()


def read_csv(path: Path, text: Collection[str]) -> pd.DataFrame:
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
