"""For each cell, a digest of all that shapes its forecasts apart from its own asset's data."""

from collections.abc import Mapping

from volsweep.data.panel import Panel
from volsweep.models.axes import TARGET_AXES
from volsweep.models.cell import Cell
from volsweep.storage.keys import digest
from volsweep.study.grid import INTERVAL
from volsweep.study.plan import Plan


def recipes(plan: Plan, data: Mapping[Panel, str]) -> dict[Cell, str]:
    """`data` has each panel's digest. Options at their defaults stay out, so a new option spares what is stored."""
    catalogue, seed = plan.study.grid.catalogue, plan.study.config.seed
    found: dict[Cell, str] = {}
    models: dict[tuple[str, str], tuple[str, dict[str, object]]] = {}
    on_any_asset: dict[tuple[str, int], str] = {}
    for cell in plan.origins:
        point = cell.model, id(cell.settings)
        if point in on_any_asset:
            found[cell] = on_any_asset[point]
            continue
        model = catalogue[cell.model]
        if (cell.model, cell.target) not in models:
            defaults = {axis.name: axis.default for axis in (*TARGET_AXES[cell.target], *model.axes.values())}
            models[cell.model, cell.target] = digest(model.family_name, model.family.identity(), cell.target), defaults
        identity, defaults = models[cell.model, cell.target]
        chosen = {axis: value for axis, value in cell.without(INTERVAL) if value != defaults[axis]}
        members = [(label, found[member]) for label, member in plan.members.get(cell, ())]
        peers = sorted(data[peer] for peer in plan.peers(plan.panel(cell))) if model.family.pools else []
        found[cell] = digest(identity, chosen, members, seed, *peers)
        if not members and not model.family.pools:
            on_any_asset[point] = found[cell]
    return found
