"""CSV that a spreadsheet can open without running a name as a formula, and that reads back unchanged."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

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
    table = pd.read_csv(
        path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=[""], float_precision="round_trip"
    )
    table.columns = table.columns.str.replace(_GUARDED, r"\1", regex=True)
    for name in table.columns:
        if name in text:
            table[name] = table[name].str.replace(_GUARDED, r"\1", regex=True)
        elif table[name].dtype == object and pd.api.types.infer_dtype(table[name], skipna=True) == "boolean":
            table[name] = table[name].astype("boolean")
    return table
