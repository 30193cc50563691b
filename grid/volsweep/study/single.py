"""One cell's forecasts, made here and now, with no launcher and no store."""

from collections.abc import Mapping, Sequence
from typing import Any

from volsweep.data.panel import Panel
from volsweep.evaluation.group import Entrant
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job, Member
from volsweep.models.forecasting import forecast_batch
from volsweep.models.registry import Catalogue
from volsweep.study.grid import Grid, checked_grid


def fit_cell(grid: Grid, cell: Cell, panel: Panel, span: range | None = None, peers: Sequence[Panel] = ()) -> Entrant:
    """Fit `cell`, and first its members if it is a combination."""
    family = grid.catalogue[cell.model].family
    family.inputs(panel, cell)
    members = [Member(label, *fit_cell(grid, member, panel, peers=peers)) for label, member in grid.members(cell)]
    span = range(len(panel)) if span is None else span
    ((forecasts,),) = forecast_batch([(family, Job(panel, (cell,), span, members={cell: members}, peers=peers))])
    return Entrant(cell, family, forecasts)


def entrant(
    model: str,
    panel: Panel,
    *,
    target: str | None = None,
    models: Mapping[str, Any] | None = None,
    span: range | None = None,
    peers: Sequence[Panel] = (),
    **settings: Any,
) -> Entrant:
    """The cell of `model` with `settings`, fitted. `models` holds definitions, as a study's block of that name does."""
    catalogue = Catalogue(models)
    grid = checked_grid({"model": model, **settings}, target or catalogue[model].targets[0], catalogue)
    (cell,) = grid.cells([(panel.asset, None)])
    return fit_cell(grid, cell, panel, span, peers)


def forecast_cell(model: str, panel: Panel, **arguments: Any) -> Forecasts:
    return entrant(model, panel, **arguments).forecasts
