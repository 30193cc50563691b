"""The report's figures as plotly objects."""

import os
from typing import TYPE_CHECKING

from volsweep.foundation.errors import InputError, suggestion
from volsweep.outputs.result import Result
from volsweep.report.charts import sweep
from volsweep.report.charts.group import GroupCharts
from volsweep.report.charts.panels import GROUP_KINDS
from volsweep.report.charts.pooled import settings_by_asset
from volsweep.report.findings import Findings

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def figures(
    result: Result | str | os.PathLike[str],
    *,
    group: int | None = None,
    pair: tuple[str, str] | None = None,
    loss: str | None = None,
) -> "dict[str, Figure]":
    """The figures that the study has the tables for, by name. `result` may be an output folder.

    `group` is a number in the leaderboard's column `group`, `pair` a model and its rival for the specification curve,
    and `loss` one of the study's. Each defaults to what the report opens on.
    """
    from plotly.graph_objects import Figure

    found = Findings(result if isinstance(result, Result) else Result(result))
    loss = found.loss if loss is None else loss
    if loss not in found.losses:
        raise InputError(f"loss: the study has no loss {loss}. {suggestion(loss, found.losses)}")
    groups = [*found.best["group"], *found.cells["group"].unique()]
    if group is not None and group not in groups:
        raise InputError(f"group: {group!r} is not a number in the column `group` of the leaderboard.")
    if pair is not None and (isinstance(pair, str) or len(pair) != 2):
        raise InputError(f"pair: name a model and its rival, as ('har_iv', 'har'), not {pair!r}.")

    made = {"confidence_sets": next(iter(sweep.confidence_sets(found, loss).values()), None)}
    made |= {f"loss_by_{axis}": figure for axis, figure in sweep.along_axes(found, loss).items()}
    made["explained"] = sweep.explained(found, loss)
    curves = sweep.Curves(found)
    drawn = (curves.figure(each, loss) for each in (found.pairs if pair is None else [(pair[0], pair[1])]))
    made["specification_curve"] = next(filter(None, drawn), None)
    if pair is not None and made["specification_curve"] is None:
        raise InputError(f"pair: {pair[0]} and {pair[1]} are not ranked together in any group.")
    if groups:
        group = groups[0] if group is None else group
        maps = settings_by_asset(found, loss)
        made["settings_by_asset"] = next((each for to, each in maps if to == found.groups["target"][group]), None)
        charts = GroupCharts(found, group)
        for kind, word in GROUP_KINDS.items():
            made[kind] = next((each for view, each in getattr(charts, kind)() if word != "Loss" or view == loss), None)
    return {name: Figure(figure) for name, figure in made.items() if figure}
