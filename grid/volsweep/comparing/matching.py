"""Which groups and cells of one sweep answer to which of the other, and how their ranks moved."""

from typing import Any, NamedTuple

import pandas as pd

from volsweep.evaluation.group import GroupKey
from volsweep.outputs.result import Result


class Side(NamedTuple):
    """One sweep's cells in a comparison group."""

    models: dict[str, str]
    """By cell."""
    looking_ahead: set[str]
    winner: str | None
    """By the sweep's first loss."""


class Match(NamedTuple):
    how: str
    a: str
    b: str


def sides(result: Result) -> dict[GroupKey, Side]:
    groups, board = result.tables["groups"], result.leaderboard
    if not len(board):
        return {}
    keys = {row["group"]: _key(row) for row in groups.to_dict("records")}
    found = {}
    for number, rows in board[board["loss"] == result.info["scoring"]["losses"][0]].groupby("group"):
        cells, first = rows["cell"], rows["cell"][rows["rank"] == 1]
        models = dict(zip(cells.tolist(), rows["model"].tolist(), strict=True))
        found[keys[number]] = Side(models, set(cells[rows["look_ahead"]]), first.iloc[0] if len(first) else None)
    return found


def _key(row: dict[Any, Any]) -> GroupKey:
    given = {name: row[name] for name in GroupKey._fields if pd.notna(row.get(name))}
    return GroupKey(**given)


def matches(a: Side, b: Side) -> list[Match]:
    """Cells of one name; then those that differ only in what each sweep holds fixed; and the two winners."""
    found = [Match("same_cell", cell, cell) for cell in b.models if cell in a.models]
    old, new = _by_swept_settings(a, b), _by_swept_settings(b, a)
    found += [Match("same_model", old[key], cell) for key, cell in new.items() if key in old]
    return found + ([Match("winners", a.winner, b.winner)] if a.winner and b.winner else [])


def _by_swept_settings(side: Side, other: Side) -> dict[tuple[str, frozenset[str]], str]:
    """The cells that `other` lacks, by their model and the parts of their name that not all its cells share."""
    parts = {cell: frozenset(cell.split("/")) for cell in side.models}
    fixed: dict[str, frozenset[str]] = {}
    for cell, model in side.models.items():
        fixed[model] = fixed.get(model, parts[cell]) & parts[cell]
    return {
        (model, parts[cell] - fixed[model]): cell
        for cell, model in side.models.items()
        if cell not in other.models and cell not in side.looking_ahead
    }


def rank_changes(a: Result, b: Result) -> pd.DataFrame:
    """Each leaderboard as it stands, under the losses that both have. A cell that one lacks is empty on that side."""
    names, values = ["cell", "asset", "model", "loss"], ["rank", "value", "in_mcs", "n"]
    shared = [loss for loss in a.info["scoring"]["losses"] if loss in b.info["scoring"]["losses"]]
    shared = shared if a.info["target"] == b.info["target"] else []
    old, new = (result.leaderboard.reindex(columns=names + values) for result in (a, b))
    old, new = (board[board["loss"].isin(shared)].astype(dict.fromkeys(names, "str")) for board in (old, new))
    both = old.merge(new, "outer", names, suffixes=("_a", "_b"))
    kinds = {"rank": "Int64", "value": "float64", "in_mcs": "boolean", "n": "Int64"}
    both = both.astype({f"{name}_{side}": kind for name, kind in kinds.items() for side in "ab"})
    ordered = [f"{name}_{side}" for name in values for side in "ab"]
    return both.assign(moved=both["rank_a"] - both["rank_b"])[[*names, *ordered[:2], "moved", *ordered[2:]]]
