"""`volsweep measures`: intraday files to a clean daily file."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import polars as pl

from volkernels.realized.jumps import split_jumps
from volsweep.data.intraday.entry import IntradayEntry
from volsweep.data.intraday.panels import intraday_panels
from volsweep.data.reading.paths import find_files
from volsweep.foundation.errors import InputError
from volsweep.foundation.files import write_atomically
from volsweep.foundation.settings import validated


class MeasuresOptions(IntradayEntry):
    jumps: Literal["medrv_test", "bipower_test", "untested"] = "medrv_test"
    """The rule behind the columns cc and jc."""


def write_measures(files: Sequence[str], out: Path, options: Mapping[str, Any]) -> list[str]:
    """Write the daily measures of `files`, which hold one asset, and return what the user should be told."""
    suffix = out.suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise InputError(f"{out}: the output's name must end in .csv or .parquet.")
    entry = validated(MeasuresOptions, dict(options))
    paths = find_files(list(files), Path.cwd())
    if out.resolve() in {path.resolve() for path in paths}:
        raise InputError(f"{out}: the output is also an input, which it would overwrite. Give --out another name.")
    (panel,) = intraday_panels(out.stem, entry, paths)
    columns = {"date": panel.dates, **panel.columns, **split_jumps(panel.columns, entry.jumps)._asdict()}
    table = pl.DataFrame(columns).fill_nan(None).cast({"n_returns": pl.Int64})
    content = io.BytesIO()
    (table.write_csv if suffix == ".csv" else table.write_parquet)(content)
    write_atomically(out, content.getbuffer())
    days = f"{len(panel):,} day{'s' * (len(panel) > 1)}, {panel.dates[0]} to {panel.dates[-1]}"
    return [*panel.notes, f"Wrote {out}: {days}, from {panel.quality['interval']} returns, in percent squared a day."]
