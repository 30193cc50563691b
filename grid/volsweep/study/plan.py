"""Which cells a study's data can support, and why the others are skipped."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from volsweep.data.panel import IMPLIED_COLUMNS, Panel
from volsweep.evaluation.group import GroupKey
from volsweep.foundation.errors import InputError
from volsweep.foundation.phrases import series
from volsweep.models.cell import Cell
from volsweep.models.family import Family, Skip
from volsweep.models.targets import TARGET_COLUMN
from volsweep.study.grid import INTERVAL
from volsweep.study.schema import Study

PanelKey = tuple[str, str | None]


class Skipped(NamedTuple):
    cell: Cell
    reason: str
    too_short: bool


class _TooShort(Skip):
    pass


class _Unscored(Skip):
    pass


@dataclass
class Plan:
    study: Study
    panels: Mapping[PanelKey, Panel]
    cells: list[Cell] = field(default_factory=list)
    """The cells of the grid that will be fitted and scored."""
    skipped: list[Skipped] = field(default_factory=list)
    origins: dict[Cell, int] = field(default_factory=dict)
    """About how many forecasts each cell makes. It also holds members outside the grid, each before its combination."""
    members: dict[Cell, list[tuple[str, Cell]]] = field(default_factory=dict)

    def panel(self, cell: Cell) -> Panel:
        return self.panels[cell.asset, cell.get(INTERVAL)]

    def family(self, cell: Cell) -> Family:
        return self.study.grid.catalogue[cell.model].family

    def peers(self, panel: Panel) -> list[Panel]:
        """The other assets, at the sampling interval of `panel`. A daily one takes each intraday asset's first."""
        asset, interval = next(key for key, one in self.panels.items() if one is panel)
        others = {name: self.panels.get((name, interval), one) for (name, _), one in reversed([*self.panels.items()])}
        return [others[name] for name in dict.fromkeys(name for name, _ in self.panels) if name != asset]

    def job(self, cell: Cell) -> Hashable:
        """Cells with equal keys share a fit."""
        return self.panel(cell), cell.model, self.family(cell).sharing(cell)

    def notes(self) -> list[str]:
        assets: dict[str, list[str]] = defaultdict(list)
        for panel in self.panels.values():
            for note in panel.notes:
                assets[note].append(panel.asset)
        of_models = ((note, cell.asset) for cell in self.origins for note in self._notes(cell))
        for note, asset in dict.fromkeys(of_models):
            assets[note].append(asset)
        unread = [f"grid.{axis}: no model of this grid reads this axis." for axis in self.study.grid.unread]
        unread += [f"{rule.key}: it leaves out no cell." for rule in self.study.grid.idle_exclusions(list(self.panels))]
        return unread + self._right_tail() + [f"{series(names, most=8)}: {note}" for note, names in assets.items()]

    def _right_tail(self) -> list[str]:
        """Someone who writes 0.99 with no left tail beside it most often means the 99% VaR of losses."""
        quantiles = sorted({cell["quantile"] for cell in self.cells if cell.target == "var_es"})
        if not quantiles or quantiles[0] < 0.5:
            return []
        levels = series(f"{100 * quantile:g}%" for quantile in quantiles)
        left = ",".join(f"{1 - quantile:g}" for quantile in quantiles)
        return [
            "grid.quantile: a quantile above 0.5 is the right tail, so this study forecasts gains. "
            f"For the {levels} VaR of losses, set grid.quantile=[{left}]."
        ]

    def _notes(self, cell: Cell) -> tuple[str, ...]:
        return self.family(cell).notes(self.panel(cell), cell)

    def groups(self) -> dict[GroupKey, list[Cell]]:
        groups = defaultdict(list)
        for cell in self.cells:
            groups[GroupKey.of(cell)].append(cell)
        return dict(groups)


def make_plan(study: Study, panels: Mapping[PanelKey, Panel]) -> Plan:
    plan = Plan(study, panels)
    complete_days: dict[tuple[Panel, tuple[str, ...]], int] = {}
    unscored = []
    study.grid.catalogue.judge_by(study.scoring.losses[0], study.scoring.scale)
    try:
        for rule in study.grid.exclusions:
            rule.check_assets([*study.config.assets, *(asset for asset, _ in panels)])
        for cell in study.grid.cells(list(panels)):
            try:
                plan.origins.update(_admitted(plan, cell, complete_days))
                plan.cells.append(cell)
            except Skip as skip:
                plan.skipped.append(Skipped(cell, str(skip), isinstance(skip, _TooShort)))
                unscored += [plan.skipped[-1]] * isinstance(skip, _Unscored)
        if not plan.cells and not plan.skipped:
            raise InputError("grid.exclude: it leaves out every cell. Narrow it, or widen the grid.")
        if unscored and not plan.cells:
            cell, reason, _ = unscored[0]
            raise InputError(
                f"evaluate.start, evaluate.end: no forecast is left to score. For {cell.model} on {cell.asset}, "
                f"{reason}. Widen the range, or leave the keys out."
            )
        _refuse_what_cannot_run(plan)
    except InputError as error:
        raise InputError(f"{study.source}: {error}" if study.source else str(error)) from None
    return plan


def _admitted(plan: Plan, cell: Cell, complete_days: dict[tuple[Panel, tuple[str, ...]], int]) -> dict[Cell, int]:
    """The number of origins of `cell` and of each member under it. Raises `Skip` where any of them cannot be fitted."""
    panel, family = plan.panel(cell), plan.family(cell)
    admitted: dict[Cell, int] = {}
    members = plan.study.grid.members(cell)
    if family.takes_grid:
        members = [(label, member) for label, member in members if _competes(plan, member, admitted, complete_days)]
        if not members:
            raise Skip("its comparison group has no other cell to choose from")
    for label, member in () if family.takes_grid else members:
        if plan.family(member).looks_ahead(member):
            raise InputError(f"models.{cell.model}.{family.member_key}: {label} looks ahead, so it cannot be combined.")
        if cell.target == "var_es" == member.target and not plan.family(member).gives_es(member):
            raise Skip(f"its member {label} has no ES")
        try:
            admitted |= _admitted(plan, member, complete_days)
        except Skip as skip:
            raise type(skip)(f"its member {label} is skipped: {skip}") from None
    inputs = (TARGET_COLUMN[cell.target], *family.inputs(panel, cell))
    if (panel, inputs) not in complete_days:
        if lacking := [column for column in inputs if column not in panel]:
            raise Skip(f"the asset has no {_in_words(lacking[0])}")
        complete_days[panel, inputs] = int(np.isfinite([panel[column] for column in inputs]).all(axis=0).sum())
    days, needed = complete_days[panel, inputs], family.days_needed(cell) + cell["horizon"]
    having = "" if days == len(panel) else f" with {', '.join(dict.fromkeys(inputs))}"
    if members:
        # The last set of members is the one that weights are learnt from.
        days = min(admitted[member] for _, member in members[-len(family.member_models()) :])
        having = f" on which {members[0][0]} forecasts" if len(members) == 1 else " on which all its members forecast"
    if days < needed:
        axes = ["window", "law_window", "horizon", *["origin_every"] * (cell.get("origin_every", 1) > 1)]
        sizes = series(f"{axis} {cell[axis]}" for axis in axes if axis in cell.settings)
        raise _TooShort(f"with {sizes}, a first scored forecast takes {needed:,} days; the asset has {days:,}{having}")
    if plan.study.scoring.start or plan.study.scoring.end:
        _check_scored(plan, cell, inputs, needed)
    if members:
        plan.members[cell] = members
    return admitted | {cell: min([days - needed + cell["horizon"] + 1, *(admitted[member] for _, member in members)])}


def _competes(
    plan: Plan, cell: Cell, admitted: dict[Cell, int], complete_days: dict[tuple[Panel, tuple[str, ...]], int]
) -> bool:
    """Whether a model that takes the grid can choose `cell`, which is then added to `admitted`."""
    family = plan.family(cell)
    if family.looks_ahead(cell) or (cell.target == "var_es" and not family.gives_es(cell)):
        return False
    try:
        admitted |= {cell: plan.origins[cell]} if cell in plan.origins else _admitted(plan, cell, complete_days)
    except Skip:
        return False
    return True


def _check_scored(plan: Plan, cell: Cell, inputs: tuple[str, ...], needed: int) -> None:
    """A cell with no target between `evaluate.start` and `evaluate.end` would leave its rivals no date either."""
    panel, scoring, horizon = plan.panel(cell), plan.study.scoring, cell["horizon"]
    origins = plan.family(cell).given_origins(panel, cell)
    if origins is None:
        origins = np.flatnonzero(np.isfinite([panel[column] for column in inputs]).all(axis=0))[needed - horizon - 1 :]
    dates = panel.target_dates(horizon)[origins[origins + horizon < len(panel)]]
    start, end = np.datetime64(scoring.start or date.min), np.datetime64(scoring.end or date.max)
    if len(dates) and not ((start <= dates) & (dates <= end)).any():
        bounds = (f"{word} {day}" for word, day in (("from", scoring.start), ("up to", scoring.end)) if day)
        raise _Unscored(f"its targets run from {dates[0]} to {dates[-1]}, and none is scored {' '.join(bounds)}")


def _in_words(column: str) -> str:
    if column in IMPLIED_COLUMNS:
        return f"{column.removeprefix('iv_')} implied volatility"
    return {"close": "closing prices", "rv": "realized variance or prices"}.get(column, f"column {column}")


def _refuse_what_cannot_run(plan: Plan) -> None:
    """One short asset is skipped. A window or horizon that no asset can fill is a mistake in the study."""
    for axis in ("window", "horizon"):
        served = {cell.get(axis) for cell in plan.cells} | {None}
        for cell, reason, too_short in plan.skipped:
            if too_short and cell.get(axis) not in served:
                key = "horizon" if cell["horizon"] > cell.get("window", 0) else axis
                key = "law_window" if "law_window" in reason else key
                pinned = key in plan.study.grid.catalogue[cell.model].pinned
                block = f"models.{cell.model}" if pinned else "grid"
                raise InputError(
                    f"{block}.{key}: {cell[key]} is too long for the data. For {cell.model} on {cell.asset}, {reason}. "
                    f"Use a shorter {key} or a longer sample."
                )
    if not plan.cells:
        cell, reason, _ = plan.skipped[0]
        raise InputError(f"grid.model: no cell can be fitted. {cell.model} is skipped for {cell.asset}: {reason}.")
    if len(set(plan.cells)) < len(plan.cells):
        raise InputError(
            "assets: an asset's name and a model's name, joined by /, spell another such pair. Rename one."
        )
