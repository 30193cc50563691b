"""The running gains of a group's leading cells, on few enough dates that every sweep can keep them."""

import numpy as np
import pandas as pd

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.losses import LOSSES, daily_losses, ranked_by
from volsweep.evaluation.rivals import counterpart
from volsweep.evaluation.scoring import Scoring

_CELLS = 5
_DATES = 250


class GainPaths(Analysis):
    """Each leading model's best cell by the first loss, against one rival: the benchmark, or else the best cell."""

    targets = tuple(LOSSES)
    by_default = True

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        ranked = np.flatnonzero(ranked_by(group, scoring.losses[0]))
        if len(ranked) < 2 or not len(group.origins):
            return {}
        order = ranked[np.argsort(daily_losses(group, scoring.losses[0]).sum(axis=1)[ranked], kind="stable")].tolist()
        rival = counterpart(group, order[0], scoring.benchmark)
        rival = rival if rival in order else order[0]
        best_of_model = set({group.cells[row].model: row for row in reversed(order)}.values())
        leaders = sorted((row for row in order if row != rival), key=lambda row: row not in best_of_model)[:_CELLS]
        days = np.unique(np.linspace(0, len(group.origins) - 1, _DATES).round().astype(int))
        daily, starts = [daily_losses(group, loss) for loss in scoring.losses], np.r_[0, days[:-1] + 1]
        gains = np.cumsum([np.add.reduceat(each[rival] - each[leaders], starts, axis=1) for each in daily], axis=2)
        # A cell without an ES has no path under a loss that needs one.
        losses, cells, points = known = np.nonzero(~np.isnan(gains))
        columns = {
            "cell": pd.array([group.cells[row].name for row in leaders], "string").take(cells),
            "rival": pd.array([group.cells[rival].name], "string").take(0 * cells),
            "loss": pd.array(scoring.losses, "string").take(losses),
            "date": group.target_dates()[days].astype("datetime64[s]")[points],
            "gain": gains[known],
        }
        return {"gain_paths": pd.DataFrame(columns, copy=False)}
