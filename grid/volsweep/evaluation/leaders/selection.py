"""The price of the search in one group: the winner's lead in hindsight, and what choosing as one goes would earn."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.base_cell import Candidate, base_of
from volsweep.evaluation.group import Group
from volsweep.evaluation.losses import LOSSES, daily_losses, mean_loss, ranked_by
from volsweep.evaluation.rivals import change_in_percent
from volsweep.evaluation.scoring import Scoring
from volsweep.models.cell import Cell

_TIE = 1e-11


class Followed(NamedTuple):
    base: int
    winner: int
    """Both are rows of the group."""
    loss: float
    """The mean daily loss of following the leader."""
    switches: int


class Selection(Analysis):
    """By the first loss."""

    targets = tuple(LOSSES)
    by_default = True

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        loss = scoring.losses[0]
        if candidates(group, loss).sum() < 2 or (found := follow_the_leader(group, scoring)) is None:
            return {}
        base, winner = daily_losses(group, loss)[[found.base, found.winner]].mean(axis=1)
        names = {"loss": loss, "base": group.cells[found.base].name, "winner": group.cells[found.winner].name}
        row = names | {"n": len(group.origins), **leads(loss, base, winner, found.loss), "switches": found.switches}
        return {"selection": pd.DataFrame([row])}


def candidates(group: Group, loss: str) -> NDArray[np.bool_]:
    return ranked_by(group, loss) & ~searching(group)


def searching(group: Group) -> NDArray[np.bool_]:
    """The cells that are themselves a search of the grid."""
    return np.array([family.takes_grid for family in group.families], bool)


def follow_the_leader(group: Group, scoring: Scoring) -> Followed | None:
    """At each origin, take the cell with the lowest loss on the targets that have ended; before any has, the base."""
    loss = scoring.losses[0]
    rows = np.flatnonzero(candidates(group, loss))
    if not len(rows) or not len(group.origins):
        return None
    if ("followed", loss, scoring.benchmark) not in group.memo:
        daily, base = daily_losses(group, loss)[rows], base_among([group.cells[row] for row in rows], scoring.benchmark)
        leaders = lowest(np.cumsum(daily, axis=1))
        ended = np.searchsorted(group.origins + group.key.horizon, group.origins, side="right")
        chosen = np.r_[base, leaders][ended]
        earned, switches = daily[chosen, np.arange(len(chosen))].mean(), np.count_nonzero(np.diff(chosen))
        group.memo["followed", loss, scoring.benchmark] = Followed(rows[base], rows[leaders[-1]], earned, int(switches))
    found: Followed = group.memo["followed", loss, scoring.benchmark]
    return found


def lowest(scores: NDArray[np.float64]) -> NDArray[np.intp]:
    """The first row at each column's minimum, so that rounding does not switch between cells that are the same."""
    least = scores.min(axis=0)
    return np.asarray((scores <= least + _TIE * np.abs(least)).argmax(axis=0))


def base_among(cells: Sequence[Cell], benchmark: str | None) -> int:
    return base_of([Candidate(cell.name, cell.model, cell.get("window", 0)) for cell in cells], benchmark)


def leads(loss: str, base: float, hindsight: float, followed: float) -> dict[str, Any]:
    """The columns that compare three mean daily losses."""
    values = mean_loss(loss, np.array([[base], [hindsight], [followed]]))
    changes = change_in_percent(values[1:], values[[0, 0]])
    names = ("base_value", "hindsight_value", "followed_value", "hindsight_pct", "followed_pct")
    return dict(zip(names, [*values, *changes], strict=True))
