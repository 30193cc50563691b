"""What the page, the verdict and the figures all draw on: a result's tables, short names and sensitivity."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from volsweep import sensitivity
from volsweep.evaluation.rivals import SIGNED_LOSSES, twin
from volsweep.foundation.errors import InputError
from volsweep.foundation.phrases import series
from volsweep.outputs import folder
from volsweep.outputs.result import Result
from volsweep.report.files import Files
from volsweep.report.wording import quantile_text
from volsweep.sensitivity.curves import Specifications
from volsweep.sensitivity.differences import change_column, with_difference
from volsweep.sensitivity.levels import all_axes, described, group_axes, level_text, swept_levels

SIGNIFICANCE = 0.05

_MOST_PAIRS = 40
_ERRATIC = 2
_MEASURES = {"variance": "daily variance", "volatility": "daily volatility", "var_es": "return", "implied": "index"}

Pair = tuple[str, str]


class Findings:
    def __init__(self, result: Result) -> None:
        self.result, self.info, board = result, result.info, result.leaderboard
        self.files, scoring = Files(result), self.info["scoring"]
        ranking = set(board["loss"][board["rank"].notna()].unique())
        self.losses: list[str] = sorted(scoring["losses"], key=lambda loss: loss not in ranking)
        self.loss = self.losses[0]
        """The loss behind the verdict: the first by which any cell is ranked."""
        self.change = change_column(self.loss)
        """The column in which a change of that loss is read."""
        first = (board["loss"] == self.loss).to_numpy(bool)
        needed = {*swept_levels(board[first]), *group_axes(board)}
        self.board = with_difference(board.drop(columns=[axis for axis in all_axes(board) if axis not in needed]))
        """The leaderboard without the settings that no model sweeps."""
        self.target: str = self.info["target"]
        self.benchmark: str = scoring["benchmark"]
        self.level = f"{100 * scoring['mcs']['levels'][0]:g}%"
        self.measure = _MEASURES[scoring["scale"] if self.target == "variance" else self.target]
        order = np.lexsort((board["rank"].to_numpy(float)[first], board["group"].to_numpy()[first]))
        self.cells = self.board.take(np.flatnonzero(first)[order]).reset_index(drop=True)
        """A row for each cell, the best of each group first."""
        self.partial: set[str] = set()
        """The tables of which only the first rows were read."""
        self._tables: dict[str, pd.DataFrame] = {}
        self._curves: dict[Pair, pd.DataFrame] = {}

    def table(self, name: str) -> pd.DataFrame:
        """An undated table, or an empty frame if the study has none of that name."""
        if name not in self._tables:
            self._tables[name], cut = self.files.table(name)
            self.partial |= {name} if cut else set()
        return self._tables[name]

    def dated(self, name: str, group: int, cells: list[str], columns: list[str]) -> dict[str, pd.DataFrame]:
        """The rows of a dated table for those of one group's `cells` that have any, in the order of `cells`."""
        rows = self.files.part(name, group, cells, ["cell", *columns])
        found = {} if rows is None else dict(iter(rows.groupby("cell")))
        return {cell: found[cell] for cell in cells if cell in found}

    @cached_property
    def groups(self) -> pd.DataFrame:
        """The comparison groups by number, each with a `label`, and its `target`: what it forecasts, less the asset."""
        if "group" not in self.table("groups"):
            path = self.files.location(f"{folder.TABLES}/groups.csv")
            raise InputError(f"{path}: this table is missing or damaged. Run the study again to rewrite it.")
        groups = self.table("groups").set_index("group")
        named = [axis for axis in group_axes(groups) if axis in ("asset", "quantile") or groups[axis].nunique() > 1]
        named += [axis for axis in group_axes(groups) if 0 < groups[axis].count() < len(groups)]
        if "horizon" in groups and (self.target != "var_es" or (groups["horizon"] > 1).any()):
            named.append("horizon")
        levels = {axis: _group_levels(groups, axis) for axis in group_axes(groups) if axis in named}
        return groups.assign(label=described(levels, len(groups)), target=_targets(groups))

    @cached_property
    def pooled(self) -> pd.DataFrame:
        """The pooled table, with each row's `target` in words, and the `name` and one `cell` of its setting."""
        if (table := self.table("pooled")).empty:
            return table
        keys = [axis for axis in group_axes(self.groups) if axis != "asset"]
        targets = self.groups.drop_duplicates(keys)[[*keys, "target"]]
        texts = [
            frame.reindex(columns=keys).map(level_text, na_action="ignore").astype(object) for frame in (table, targets)
        ]
        target = texts[0].merge(texts[1].assign(target=targets["target"]), how="left")["target"]
        pairs = zip(self.cells["cell"].tolist(), self.cells["asset"].tolist(), strict=True)
        cell = table["setting"].map({cell[len(asset) + 1 :]: cell for cell, asset in pairs})
        table = table.assign(target=target, cell=cell, name=[self.names[name] for name in cell.tolist()])
        return with_difference(table, "setting", "base", ["target"])

    @cached_property
    def names(self) -> dict[str, str]:
        """Each cell's model, and the settings that tell it from the others of its group."""
        apart, (models, texts) = group_axes(self.cells), pd.factorize(self.cells["model"])
        levels = {"model": pd.Categorical.from_codes(models, texts)}
        levels |= {axis: level for axis, level in self.levels.items() if axis not in apart}
        names = described(levels, len(self.cells))
        for row in np.flatnonzero(self.cells["look_ahead"]):
            names[row] += " (look-ahead)"
        return dict(zip(self.cells["cell"].tolist(), names, strict=True))

    @cached_property
    def levels(self) -> dict[str, pd.Categorical]:
        """Of `cells`."""
        return swept_levels(self.cells)

    @cached_property
    def own_units(self) -> set[str]:
        """The assets that are a P&L."""
        quality = self.table("quality")
        return set(quality["asset"][quality["return_units"] == "own"] if "return_units" in quality else ())

    def unit(self, assets: Iterable[str]) -> str:
        """Of the forecasts of these assets. A book's P&L keeps its own."""
        if self.target == "implied":
            return "points"
        assets, power = set(assets), "²" * (self.measure == "daily variance")
        own = assets & self.own_units
        if own and own != assets:
            return f"%{power}, but own units{power} for {series(sorted(own), 2)}"
        return f"own units{power}" if own else f"%{power}"

    def cells_of(self, group: int) -> pd.DataFrame:
        return self.cells.iloc[slice(*np.searchsorted(self.cells["group"].to_numpy(), [group, group + 1]))]

    @cached_property
    def study(self) -> dict[str, Any]:
        return self.files.study()

    @cached_property
    def from_files(self) -> list[str]:
        """The models whose forecasts the user brought."""
        entries = self.study.get("models") or {}
        return [name for name in self.info["models"] if "path" in entries.get(name, ())]

    @cached_property
    def undeployable(self) -> list[str]:
        """The models that give no live forecast on their own: files, and those that choose among the whole grid."""
        entries = {name: (self.study.get("models") or {}).get(name) or {} for name in self.info["models"]}
        return self.from_files + [
            name
            for name, entry in entries.items()
            if entry.get("family", entry.get("like", name)) == "best_so_far" and entry.get("members", "grid") == "grid"
        ]

    @cached_property
    def without_es(self) -> list[str]:
        """The models that have a cell with a VaR and no ES."""
        if self.target != "var_es" or "mcs_status" not in self.board:
            return []
        lacking, tests = self.board["model"][self.board["mcs_status"] == "no_es"], self.table("backtests")
        if len(tests):
            lacking = pd.concat(
                [lacking, self.cells["model"][self.cells["cell"].isin(tests["cell"][tests["status"] == "no_es"])]]
            )
        return list(lacking.unique())

    @cached_property
    def erratic(self) -> pd.DataFrame:
        """Each group's worst cell in the confidence set, where it is there only because its losses swing so widely.

        `times` is its loss over the best cell's. The losses whose zero is arbitrary are logs, in effect.
        """
        lowest = self.cells["group"].map(self.best.set_index("group")["value"])
        value = self.cells["value"].astype(float)
        times = np.exp((value - lowest).clip(upper=700)) if self.loss in SIGNED_LOSSES else value / lowest
        kept = self.cells.assign(times=times)[self.cells["in_mcs"].isin([True]) & (times > _ERRATIC)]
        return kept.sort_values("times", ascending=False).drop_duplicates("group")

    @cached_property
    def group_of(self) -> dict[str, int]:
        return dict(zip(self.cells["cell"].tolist(), self.cells["group"].tolist(), strict=True))

    @cached_property
    def best(self) -> pd.DataFrame:
        """The best cell of each scored group."""
        return self.cells[self.cells["rank"].notna()].drop_duplicates("group")

    @cached_property
    def records(self) -> pd.DataFrame:
        return sensitivity.model_records(self.board)

    @cached_property
    def along(self) -> pd.DataFrame:
        return sensitivity.along_axes(self.board)

    @cached_property
    def shares(self) -> pd.DataFrame:
        return sensitivity.explained_shares(self.board)

    @cached_property
    def steps(self) -> pd.DataFrame:
        return sensitivity.winner_changes(self.board)

    @cached_property
    def models(self) -> list[str]:
        """The ranked models, the best record first."""
        return list(dict.fromkeys(self.records["model"]))

    @cached_property
    def twins(self) -> list[Pair]:
        """Each model with implied volatility, and the same model without."""
        return [(model, other) for model in self.models if (other := twin(model, self.models))]

    @cached_property
    def pairs(self) -> list[Pair]:
        """The pairs whose specification curves the page offers, the likeliest to be wanted first."""
        tests = self.table("diebold_mariano")
        pairs = self.twins + [(model, self.benchmark) for model in self.models]
        if len(tests) and len(named := tests[tests["against"] == "named"]):
            model_of = self.cells.set_index("cell")["model"]
            pairs = [*zip(named["cell"].map(model_of), named["rival"].map(model_of), strict=True), *pairs]
        pairs += [(better, worse) for place, worse in enumerate(self.models) for better in self.models[:place]]
        distinct: dict[frozenset[str], Pair] = {}
        for pair in pairs:
            if len(set(pair).intersection(self.models)) == 2:
                distinct.setdefault(frozenset(pair), pair)
        return list(distinct.values())[:_MOST_PAIRS]

    def curve(self, pair: Pair) -> pd.DataFrame:
        """A pair's specification curve, with the Diebold-Mariano `p_value` where the study has one."""
        if pair not in self._curves:
            curve = self._specifications.curve(*pair)
            curve["p_value"] = self.p_values(curve, "rival")
            self._curves[pair] = curve
        return self._curves[pair]

    @cached_property
    def _specifications(self) -> Specifications:
        return Specifications(self.board)

    def p_values(self, rows: pd.DataFrame, rival: str) -> np.ndarray:
        """For each row's `cell` and `loss`, the two-sided p-value against the cell in the column `rival`."""
        if not self._tests:
            return np.full(len(rows), np.nan)
        keys = zip(*(rows[column].tolist() for column in ("cell", rival, "loss")), strict=True)
        return np.array([self._tests.get(key, np.nan) for key in keys], float)

    @cached_property
    def _tests(self) -> dict[tuple[str, str, str], float]:
        tests = self.table("diebold_mariano")
        if tests.empty:
            return {}
        rows = list(zip(*(tests[column].tolist() for column in ("cell", "rival", "loss", "p_value")), strict=True))
        return {key: p for cell, rival, loss, p in rows for key in ((cell, rival, loss), (rival, cell, loss))}


def _targets(groups: pd.DataFrame) -> list[str]:
    named = [
        axis
        for axis in group_axes(groups)[1:]
        if axis in ("horizon", "quantile") or groups[axis].nunique(dropna=False) > 1
    ]
    return described({axis: _group_levels(groups, axis) for axis in named}, len(groups))


def _group_levels(groups: pd.DataFrame, axis: str) -> pd.Categorical:
    return pd.Categorical(groups[axis].map(quantile_text if axis == "quantile" else level_text, na_action="ignore"))
