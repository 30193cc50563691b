"""What `volsweep run` prints at the end."""

import os
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from volsweep.commands.text import aligned, section, skips
from volsweep.foundation.phrases import count, series
from volsweep.outputs import folder
from volsweep.outputs.result import Result
from volsweep.report.cautions import floored_advice
from volsweep.sensitivity.records import model_records
from volsweep.tracking.location import sqlite_file

_MOST_GROUPS_IN_FULL = 8
_MOST_CELLS_OF_A_GROUP = 10
_MOST_LINES = 24


def summary(result: Result, seconds: float) -> Iterator[str]:
    info, tables = result.info, result.tables
    board = result.leaderboard[result.leaderboard["loss"] == info["scoring"]["losses"][0]]
    axes = [axis for axis in info["axes"] if board[axis].nunique() > 1]
    groups = tables["groups"].set_index("group")
    if len(groups) <= _MOST_GROUPS_IN_FULL:
        for number, rows in (_with_hits(result, board) if info["target"] == "var_es" else board).groupby("group"):
            yield from _leaderboard(rows, groups.loc[number], axes, info)
    else:
        yield from _winners(board, axes, groups, info)
    if set(axes) - {"horizon", "quantile", *groups.columns}:
        yield from ("", _benchmark_note(board, info["scoring"]["benchmark"]))
    if board["look_ahead"].any():
        leaking = series(board["model"][board["look_ahead"].astype(bool)])
        yield from ("", f"Look-ahead: some cells of {leaking} use later data on purpose, and are not ranked.")
    if len(groups) > _MOST_GROUPS_IN_FULL and len(unscored := groups[groups["n"] == 0]):
        names = series((f"({_group_name(group, axes)})" for _, group in unscored.iterrows()), 2)
        yield from ("", f"Not scored, as their cells have no date in common: {names}.")
    yield from section("Live forecasts of the best cells", _live(result, board), _MOST_LINES, "tables/live.csv")
    yield from section("Notes", [f"  {note}" for note in info["notes"]], 12, folder.MANIFEST)
    yield from section("Forecasts with a status", _statuses(tables["statuses"]) if len(board) else [], 12)
    if len(board):
        yield from (f"  {advice}" for advice in floored_advice(tables["statuses"], info["scoring"]["losses"]))
    if "adjusted" in board and len(moved := board[board["adjusted"] > 0]):
        days, loss = count(moved["adjusted"].max(), "day"), info["scoring"]["losses"][0]
        yield ""
        yield f"Adjusted: {loss} was undefined on up to {days} of {series(moved['model'])}, so a value was moved."
    skipped = tables["skipped"][["asset", "model", "reason"]].itertuples(index=False)
    yield from section("Skipped", skips(skipped), 12, "tables/skipped.csv")
    failures = [f"  {_failed(row)}: {row.cause}" for row in tables["failures"].itertuples()]
    yield from section("Failed", failures, 12, "tables/failures.csv")
    yield from _closing(result, seconds)


def _with_hits(result: Result, board: pd.DataFrame) -> pd.DataFrame:
    """Add the share of each cell's scored outcomes that lie beyond its VaR."""
    if board.empty:
        return board
    rows = result.read(columns=["cell", "quantile", "actual", "forecast", "scored"])
    rows = rows[rows["scored"]]
    beyond = (rows["actual"] - rows["forecast"]) * (rows["quantile"] - 0.5) > 0
    return board.assign(hits=board["cell"].map(beyond.groupby(rows["cell"].astype(str)).mean()))


def _benchmark_note(board: pd.DataFrame, benchmark: str) -> str:
    note = f"Each cell is set against {benchmark} with the same window and options"
    own = board[board["model"] == benchmark]
    if own["window"].nunique() > 1 and len(windowless := board["model"][board["window"].isna()]):
        return f"{note}; {series(windowless)}, with no window, against its longest."
    return f"{note}."


def _leaderboard(rows: pd.DataFrame, group: pd.Series, axes: list[str], info: dict[str, Any]) -> Iterator[str]:
    loss, level = info["scoring"]["losses"][0], info["scoring"]["mcs"]["levels"][0]
    shown = [axis for axis in axes if axis not in group.index]
    hits = ["hits"] * ("hits" in rows)
    header = [
        "rank",
        "model",
        *shown,
        *hits,
        loss,
        f"vs {info['scoring']['benchmark']}",
        "MCS p",
        f"in {level:.0%} MCS",
    ]
    lines = [
        [_text(row["rank"]), row["model"], *(_text(row[axis]) for axis in shown)]
        + [*(_text(row[name], ".1%") for name in hits), *_standing(row)]
        for row in rows.sort_values(["look_ahead", "value"], kind="stable").to_dict("records")
    ]
    dates = "not scored, as its cells have no forecast date in common"
    if group["n"]:
        dates = f"{count(group['n'], 'origin')}, {group['first']:%Y-%m-%d} to {group['last']:%Y-%m-%d}"
        dates += ", too few for a confidence set" * bool(rows["rank"].notna().any() and rows["mcs_p"].isna().all())
    proxy = rows["proxy"].iloc[0]
    title = f"{_group_name(group, axes)}: {dates}"
    table = aligned([header, *lines], right=[0, *range(2 + len(shown), len(header) - 1)])
    title += "" if pd.isna(proxy) or proxy == "rv" or info["target"] == "implied" else f"; rv is {proxy}"
    yield from section(title, table, _MOST_CELLS_OF_A_GROUP + 1, folder.LEADERBOARD)


def _standing(row: dict[Any, Any]) -> list[str]:
    member = "look-ahead" if row["look_ahead"] else "" if pd.isna(row["in_mcs"]) else "yes" if row["in_mcs"] else "no"
    return [_text(row["value"], "#.5g"), _text(row["change_pct"] / 100, "+.1%"), _text(row["mcs_p"], ".3f"), member]


def _winners(board: pd.DataFrame, axes: list[str], groups: pd.DataFrame, info: dict[str, Any]) -> Iterator[str]:
    """Too many groups to print: each model's record over them all, and then each group's best cell."""
    loss, benchmark = info["scoring"]["losses"][0], info["scoring"]["benchmark"]
    lines = [
        [row.model, row.groups, row.wins, _text(row.rivals_beaten, ".0%"), _text(row.mcs_share, ".0%")]
        + [_text(row.change_pct / 100, "+.1%")]
        for row in model_records(board).itertuples()
    ]
    header = ["model", "groups", "won", "rivals beaten", "in MCS", f"median vs {benchmark}"]
    table = aligned([header, *lines], right=range(1, len(header)))
    yield from section(
        f"Models by {loss} over {len(groups):,} comparison groups", table, _MOST_LINES, folder.LEADERBOARD
    )
    lines = [
        [_group_name(groups.loc[row["group"]], axes), _short_name(row), *_standing(row)[:2]]
        for row in _best(board).head(_MOST_LINES).to_dict("records")
    ]
    table = aligned([["group", "best cell", loss, f"vs {benchmark}"], *lines], right=[2, 3])
    yield from section("Winners", table + [""] * (len(_best(board)) - len(lines)), len(table), folder.LEADERBOARD)


def _best(board: pd.DataFrame) -> pd.DataFrame:
    return board[board["rank"].notna()].sort_values(["group", "rank"], kind="stable").drop_duplicates("group")


def _live(result: Result, board: pd.DataFrame) -> list[str]:
    if "live" not in result.tables:
        return []
    live = result.tables["live"].merge(_best(board)[["cell"]])
    target, scale = result.info["target"], result.info["scoring"]["scale"]
    values = {"forecast": "VaR, %", "es": "ES, %"}
    if target != "var_es":
        values = {"forecast": "index" if target == "implied" else f"daily {scale}, %{'²' * (scale == 'variance')}"}
    lines = [
        [row["cell"], f"{row['origin']:%Y-%m-%d}", f"{row['date']:%Y-%m-%d}"]
        + [*(_text(row[name], "#.4g") for name in values), "" if row["status"] == "ok" else row["status"]]
        for row in live.to_dict("records")
    ]
    return aligned([["cell", "origin", "date", *values.values(), ""], *lines], right=range(3, 3 + len(values))) * bool(
        lines
    )


def _statuses(statuses: pd.DataFrame) -> list[str]:
    return [
        f"  {status}: {count(rows['count'].sum(), 'forecast')} of {series(rows['model'])}"
        for status, rows in statuses.groupby("status")
    ]


def _closing(result: Result, seconds: float) -> Iterator[str]:
    cells = result.info["cells"]
    labels = {"extended": "extended to new days", "reused": "from the store", "failed": "failed", "skipped": "skipped"}
    counts = [
        f"{cells['fitted']:,} fitted",
        *(f"{cells[key]:,} {label}" for key, label in labels.items() if cells[key]),
    ]
    workers = len(result.info["workers"])
    where = f" on {count(workers, 'Ray worker')}" if workers else ""
    yield from ("", f"{count(cells['planned'], 'cell')} in {seconds:.1f} s{where}: {', '.join(counts)}.")
    yield f"Output: {_near(result.out)}"
    yield f"Report: {_near(result.out / folder.REPORT)}"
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


def _group_name(group: pd.Series, axes: list[str]) -> str:
    named = [axis for axis in group.index if axis in ("horizon", "quantile", *axes) and pd.notna(group[axis])]
    return ", ".join([group["asset"], *(f"{axis} {_text(group[axis])}" for axis in named)])


def _short_name(row: dict[Any, Any]) -> str:
    return str(row["cell"]).removeprefix(f"{row['asset']}/")


def _failed(row: Any) -> str:
    return f"{row.asset}, {row.step}" if pd.isna(row.cell) else str(row.cell)


def _text(value: Any, form: str = "g") -> str:
    if pd.isna(value):
        return ""
    return format(value, form) if isinstance(value, float) else str(value)
