"""Any dated table as a DataFrame, for data that are not an asset's: forecasts made elsewhere, for one."""

from pathlib import Path

import pandas as pd
import polars as pl

from volsweep.data.entry import FileEntry
from volsweep.data.reading.paths import find_files
from volsweep.data.reading.table import Table, open_tables


def read_dated_table(entry: FileEntry, base: Path = Path(), label: str = "the DataFrame") -> pd.DataFrame:
    """The rows in file order, indexed by their place for messages, such as `f.csv, line 7`.

    The first column holds the calendar days. Every column keeps the file's name for it. Those of numbers are floats,
    with NaN for a missing value, and the others are text.
    """
    tables = open_tables(find_files(entry.path, base), entry, label)
    return pd.concat([_frame(table) for table in tables])


def _frame(table: Table) -> pd.DataFrame:
    keys = {str(place): column for place, column in enumerate(table.columns)}
    numbers = {key: column for key, column in keys.items() if column in table.numeric}
    rows = pl.concat(table.batches(numbers, {key: column for key, column in keys.items() if key not in numbers}))
    frame = rows.select(pl.col("time").dt.truncate("1d"), *keys).to_pandas()
    frame.columns = pd.Index([table.cells.dating.date, *table.columns])
    return frame.set_index(pd.Index([table.place(line) for line in rows["line"]]))
