"""Rankings for a terminal: each group's leaderboard while they are few, and otherwise records and winners."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from volsweep.commands.text import aligned, section
from volsweep.evaluation.base_cell import Candidate, base_of
from volsweep.evaluation.rivals import SIGNED_LOSSES, change_in_loss
from volsweep.foundation.phrases import count, series
from volsweep.outputs import folder
from volsweep.report.findings import Findings
from volsweep.sensitivity.differences import change_column
from volsweep.sensitivity.levels import group_axes
from volsweep.sensitivity.records import model_records

MOST_LINES = 24
_MOST_GROUPS_IN_FULL = 8
_MOST_CELLS_OF_A_GROUP = 10
_BACKTESTS = {"hit_rate": ("hits", ".1%"), "traffic_light": ("traffic light", "")}


def standings(found: Findings) -> Iterator[str]:
    """By the first loss, and also by pinball loss where some cells have no other."""
    if found.cells.empty:
        return
    groups = found.groups
    for loss in dict.fromkeys([found.loss, *["pinball"] * bool(found.without_es)]):
        board = _with_backtests(found, found.board[found.board["loss"] == loss])
        if len(groups) <= _MOST_GROUPS_IN_FULL:
            for _, rows in board.groupby("group"):
                yield from _leaderboard(found, rows, loss)
        else:
            yield from _records(found, board, loss)
            yield from _winners(found, board, loss)
    if len(groups) > _MOST_GROUPS_IN_FULL and len(unscored := groups.index[groups["n"] == 0]):
        names = series((f"({_group_name(found, number)})" for number in unscored), 2)
        yield from ("", f"Not scored, as their cells have no date in common: {names}.")


def _with_backtests(found: Findings, board: pd.DataFrame) -> pd.DataFrame:
    tests = found.table("backtests")
    if tests.empty:
        return board
    return board.merge(tests[["cell", "n", *_BACKTESTS]].rename(columns={"n": "backtested"}), how="left")


def _against_base(found: Findings, board: pd.DataFrame, loss: str) -> tuple[pd.DataFrame, list[str]]:
    """With each group's changes all against one cell of the benchmark; and such a cell, where it has several."""
    own = board[(board["model"] == found.benchmark) & board["rank"].notna()]
    windows = own["window"].fillna(0).tolist() if "window" in own else [0] * len(own)
    candidates = list(map(Candidate, own["cell"].tolist(), own["model"].tolist(), windows))
    places = own.groupby("group").indices.values()
    bases = own.iloc[[rows[base_of([candidates[row] for row in rows], found.benchmark)] for rows in places]]
    reference = board["group"].map(bases.set_index("group")["value"]).to_numpy(float)
    changed = board.assign(change=change_in_loss(loss, board["value"].to_numpy(float), reference))
    return changed, [_short_name(bases.iloc[0])] if len(own) > len(bases) else []


def _leaderboard(found: Findings, rows: pd.DataFrame, loss: str) -> Iterator[str]:
    number, proxy = rows["group"].iloc[0], rows["proxy"].iloc[0]
    group, (rows, bases) = found.groups.loc[number], _against_base(found, rows, loss)
    axes = [axis for axis in found.info["axes"] if axis in rows and axis not in group_axes(rows)]
    rows = rows.sort_values(["look_ahead", "value"], kind="stable")
    # The user's own forecasts are shown wherever they rank.
    kept = rows[(np.arange(len(rows)) < _MOST_CELLS_OF_A_GROUP) | rows["model"].isin(found.from_files)][:MOST_LINES]
    header = ["rank", "model", *axes, *_headings(found, rows, loss), "MCS p", f"in {found.level} MCS"]
    lines = [
        [shown(row["rank"]), row["model"], *(shown(row[axis]) for axis in axes), *_standing(row)]
        + [shown(row["mcs_p"], ".3f"), _membership(row)]
        for row in kept.to_dict("records")
    ]
    dates = "not scored, as its cells have no forecast date in common"
    if group["n"]:
        dates = f"{count(group['n'], 'origin')}, {group['first']:%Y-%m-%d} to {group['last']:%Y-%m-%d}"
        dates += ", too few for a confidence set" * bool(rows["rank"].notna().any() and rows["mcs_p"].isna().all())
    title = f"{_group_name(found, number)}: {dates}"
    title += "" if pd.isna(proxy) or proxy == "rv" or found.target == "implied" else f"; rv is {proxy}"
    table = aligned([header, *lines], right=[0, *range(2 + len(axes), len(header) - 1)])
    yield from section(title, table + [""] * (len(rows) - len(kept)), len(table), folder.LEADERBOARD)
    yield from (f"  vs {found.benchmark}: against {base}" for base in bases)
    if "backtested" in kept:
        for row in kept[kept["backtested"] > group["n"]].to_dict("records"):
            yield f"  hits: those of {row['model']} are over all {count(row['backtested'], 'origin')} of its file"


def _headings(found: Findings, rows: pd.DataFrame, loss: str) -> list[str]:
    return [*(heading for name, (heading, _) in _BACKTESTS.items() if name in rows), loss, f"vs {found.benchmark}"]


def _standing(row: dict[Any, Any]) -> list[str]:
    tests = [shown(row[name], form) for name, (_, form) in _BACKTESTS.items() if name in row]
    return [*tests, shown(row["value"], "#.5g"), shown_change(row["change"], row["loss"])]


def _membership(row: dict[Any, Any]) -> str:
    if row["look_ahead"] or row.get("mcs_status") == "no_es":
        return "look-ahead" if row["look_ahead"] else "no ES"
    return "" if pd.isna(row["in_mcs"]) else "yes" if row["in_mcs"] else "no"


def _records(found: Findings, board: pd.DataFrame, loss: str) -> Iterator[str]:
    lines = [
        [row.model, row.groups, row.wins, shown(row.rivals_beaten, ".0%"), shown(row.mcs_share, ".0%")]
        + [shown_change(getattr(row, change_column(loss)), loss)]
        for row in model_records(board).itertuples()
    ]
    median = "median difference" if loss in SIGNED_LOSSES else "median change"
    header = ["model", "groups", "won", "rivals beaten", "in MCS", median]
    table = aligned([header, *lines], right=range(1, len(header)))
    title = f"Models by {loss} over {len(found.groups):,} comparison groups"
    yield from section(title, table, MOST_LINES, folder.LEADERBOARD)
    yield f"  {median}: each cell against {found.benchmark} with the nearest settings"


def _winners(found: Findings, board: pd.DataFrame, loss: str) -> Iterator[str]:
    """Each group's best cell, and the user's own forecasts beside it."""
    numbers = board["group"][board["rank"].notna()].drop_duplicates().sort_values()
    rows, bases = _against_base(found, board[board["group"].isin(numbers[:MOST_LINES])], loss)
    rows = rows.sort_values(["group", "rank"])
    rows = rows[rows["model"].isin(found.from_files) | ~rows["group"].duplicated()]
    lines = [[_group_name(found, row["group"]), _short_name(row), *_standing(row)] for row in rows.to_dict("records")]
    header = ["group", "cell" if found.from_files else "best cell", *_headings(found, board, loss)]
    table = aligned([header, *lines], right=range(2, len(header)))
    title = "Winners" + f", and {series(found.from_files)}" * bool(found.from_files)
    yield from section(title, table + [""] * (len(numbers) - MOST_LINES), len(table), folder.LEADERBOARD)
    yield from (f"  vs {found.benchmark}: against one cell in each group, such as {base}" for base in bases)


def _group_name(found: Findings, number: Any) -> str:
    return f"{found.groups.at[number, 'asset']}, {found.groups.at[number, 'target']}"


def _short_name(row: Any) -> str:
    return str(row["cell"]).removeprefix(f"{row['asset']}/")


def shown_change(amount: float, loss: str) -> str:
    return shown(amount, "+.4f") if loss in SIGNED_LOSSES else shown(amount / 100, "+.1%")


def shown(value: Any, form: str = "g") -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float) and form.startswith("#") and 1e4 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return format(value, form).removesuffix(".") if isinstance(value, float) else str(value)
