"""What `volsweep run` prints at the end."""

import os
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from volsweep.commands.standings import MOST_LINES, shown, standings
from volsweep.commands.text import aligned, section, skips
from volsweep.commands.verdict import answers, pooled_standings
from volsweep.foundation.phrases import count, series
from volsweep.outputs import folder
from volsweep.outputs.result import Result
from volsweep.report import cautions
from volsweep.report.findings import Findings
from volsweep.report.wording import status_meaning
from volsweep.tracking.location import sqlite_file

_MOST_NOTES = 12
_CAUTIONS = (cautions.right_tail, cautions.lacking_es, cautions.blunted_sets)


def summary(result: Result, seconds: float) -> Iterator[str]:
    found = Findings(result)
    board, statuses = found.cells, found.table("statuses")
    yield from standings(found)
    for check in _CAUTIONS if len(board) else ():
        for caution in check(found):
            yield from ("", caution)
    if board["look_ahead"].any():
        leaking = series(board["model"][board["look_ahead"].astype(bool)])
        yield from ("", f"Look-ahead: some cells of {leaking} use later data on purpose, and are not ranked.")
    yield from section("Live forecasts of the best cells", _live(found), MOST_LINES, "tables/live.csv")
    yield from section("Notes", [f"  {note}" for note in found.info["notes"]], _MOST_NOTES, folder.MANIFEST)
    yield from section("Forecasts with a status", _statuses(statuses) if len(statuses) else [], _MOST_NOTES)
    yield from (f"  {advice}" for advice in cautions.floored_advice(statuses, found.losses))
    if "adjusted" in board and len(moved := board[board["adjusted"] > 0]):
        days = count(moved["adjusted"].max(), "day")
        yield ""
        yield f"Adjusted: {found.loss} was undefined on up to {days} of {series(moved['model'])}, so a value was moved."
    skipped = result.tables["skipped"]
    reasons = skips(zip(*(skipped[column].tolist() for column in ("asset", "model", "reason")), strict=True))
    yield from section("Skipped", reasons, _MOST_NOTES, "tables/skipped.csv")
    failures = [f"  {_failed(row)}: {row.cause}" for row in result.tables["failures"].itertuples()]
    yield from section("Failed", failures, _MOST_NOTES, "tables/failures.csv")
    yield from pooled_standings(found)
    yield from answers(found, _program())
    yield from _closing(found, seconds)


def _live(found: Findings) -> list[str]:
    if (live := found.table("live")).empty or (live := live[live["cell"].isin(found.best["cell"])]).empty:
        return []
    unit = found.unit(live["asset"].head(MOST_LINES))
    values = {"forecast": "VaR", "es": "ES"} if found.target == "var_es" else {"forecast": found.measure}
    values |= {name: f"{title}, {unit}" for name, title in values.items() if name == "forecast" or "," not in unit}
    lines = [
        [row["cell"], f"{row['origin']:%Y-%m-%d}", f"{row['date']:%Y-%m-%d}"]
        + [*(shown(row[name], "#.4g") for name in values), "" if row["status"] == "ok" else row["status"]]
        for row in live.head(MOST_LINES).to_dict("records")
    ]
    table = aligned([["cell", "origin", "date", *values.values(), ""], *lines], right=range(3, 3 + len(values)))
    return table + [""] * (len(live) - len(lines))


def _statuses(statuses: pd.DataFrame) -> list[str]:
    """A count alone says little in a sweep of millions, so each has the share of the cell that it touches most."""
    return [
        f"  {status}: {count(rows['count'].sum(), 'forecast')} of {series(rows['model'].unique())} "
        f"({status_meaning(str(status))}), up to {_largest_share(rows)} of a cell's"
        for status, rows in statuses.groupby("status")
    ]


def _largest_share(statuses: pd.DataFrame) -> str:
    return f"{max((statuses['count'] / statuses['forecasts']).max(), 0.001):.1%}"


def _closing(found: Findings, seconds: float) -> Iterator[str]:
    result = found.result
    cells = result.info["cells"]
    labels = {"extended": "extended to new days", "reused": "from the store", "failed": "failed", "skipped": "skipped"}
    counts = [
        f"{cells['fitted']:,} fitted",
        *(f"{cells[key]:,} {label}" for key, label in labels.items() if cells[key]),
    ]
    workers = len(result.info["workers"])
    where = f" on {count(workers, 'Ray worker')}" if workers else ""
    yield from ("", f"{count(cells['planned'], 'cell')} in {seconds:.1f} s{where}: {', '.join(counts)}.")
    yield f"Output: {found.files.location()}"
    yield f"Report: {found.files.location(folder.REPORT)}"
    if uri := result.info["tracking_uri"]:
        usual = sqlite_file(uri) == Path("mlflow.db").absolute() and "MLFLOW_TRACKING_URI" not in os.environ
        command = f"{_program()} ui" + ("" if usual else f" --uri {shlex.quote(uri)}")
        yield f"MLflow: {uri if uri.startswith('http') else command}"


def _program() -> str:
    """The command as the user can type it, also where its environment is not activated."""
    script = Path(sys.executable).with_name("volsweep")
    on_path = str(script.parent) in os.environ.get("PATH", "").split(os.pathsep)
    return "volsweep" if on_path or not script.exists() else shlex.quote(_near(script))


def _near(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _failed(row: Any) -> str:
    return f"{row.asset}, {row.step}" if pd.isna(row.cell) else str(row.cell)
