"""The one setting to deploy, and the study that produces only its forecasts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volsweep.evaluation.group import GroupKey
from volsweep.evaluation.rivals import SIGNED_LOSSES
from volsweep.report.findings import Findings
from volsweep.sensitivity.levels import level_text
from volsweep.study.document import yaml_text

_KEPT = ("target", "assets", "models", "seed", "store", "device")


class Choice(NamedTuple):
    name: str
    """As in `Findings.names`."""
    cell: str
    """One of its cells."""
    rows: pd.DataFrame
    """Its row in each target of the pooled table, or else in each group of the leaderboard."""
    pooled: bool
    first: int
    """In how many of those it is the best of the settings that could be chosen."""
    unrivalled: bool
    """Whether every scored setting could be chosen."""


def choice(found: Findings) -> Choice | None:
    """Of the settings that run the most widely, the one that is nearest to the best, on average over the targets.

    With fewer than two settings that can be deployed there is no choice.
    """
    rows = found.pooled[found.pooled["loss"] == found.loss] if len(found.pooled) else found.pooled
    if pooled := len(rows) > 0 and bool(rows["rank"].notna().any()):
        rows = rows[rows["value"].notna()]
    else:
        rows = found.cells[found.cells["rank"].notna()]
        rows = rows.assign(name=[found.names[cell] for cell in rows["cell"].tolist()], target=rows["group"], assets=1)
    reach = rows["assets"].where(~rows["model"].isin(found.undeployable), 0).groupby(rows["name"]).transform("sum")
    if rows["name"][reach > 0].nunique() < 2:
        return None
    eligible = rows[reach == reach.max()]
    value = eligible["value"].astype(float)
    value = value if found.loss in SIGNED_LOSSES else np.log(value.clip(lower=np.finfo(float).tiny))
    gap = (value - value.groupby(eligible["target"]).transform("min")).round(10)
    name = str(gap.groupby(eligible["name"], sort=False).mean().idxmin())
    own = eligible[eligible["name"] == name]
    return Choice(name, own["cell"].iloc[0], own, pooled, int((gap[own.index] == 0).sum()), len(eligible) == len(rows))


def deployment(found: Findings, chosen: Choice) -> str | None:
    """The study's own assets, targets and store, so that it fits only the days that are new."""
    if not (study := found.study):
        return None
    board = found.result.leaderboard
    cell = board[board["cell"] == chosen.cell].iloc[0]
    grid: dict[str, Any] = {"model": [cell["model"]]}
    for axis, values in study["grid"].items():
        if axis in GroupKey._fields:
            grid[axis] = values
        elif axis in found.info["axes"] and (own := [one for one in _listed(values) if _same(one, cell[axis])]):
            grid[axis] = own[:1]
    if exclusions := _exclusions(study["grid"].get("exclude") or [], cell):
        grid["exclude"] = exclusions
    live = {"name": f"{study['name']}-live", **{key: study[key] for key in _KEPT if key in study}}
    if start := study.get("sample", {}).get("start"):
        live["sample"] = {"start": start}
    live |= {"grid": grid, "evaluate": {key: study["evaluate"][key] for key in ("losses", "scale")}}
    place, mark, options = study["out"].partition("?") if "://" in study["out"] else (study["out"], "", "")
    live |= {"out": f"{place.rstrip('/')}-live{mark}{options}", "launcher": "inline", "tracking": "off"}
    return f"# The verdict's choice alone. A run leaves its newest forecasts in tables/live.csv.\n{yaml_text(live)}"


def _exclusions(entries: Any, cell: pd.Series) -> list[dict[str, Any]]:
    """The assets and targets on which the study leaves this cell's setting out."""
    kept = []
    for entry in _listed(entries):
        of_setting = (axis for axis in entry if axis not in GroupKey._fields)
        if all(any(_same(value, cell.get(axis)) for value in _listed(entry[axis])) for axis in of_setting):
            kept.append({axis: values for axis, values in entry.items() if axis in GroupKey._fields})
    return kept


def _listed(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def _same(written: object, level: Any) -> bool:
    """Whether a value of the grid is a level of the leaderboard, where an axis of words and numbers is all text."""
    if written is None or pd.isna(level):
        return written is None and bool(pd.isna(level))
    spellings = {level_text(written), str(written)} | ({str(float(written))} if type(written) is int else set())
    return level_text(level) in spellings
