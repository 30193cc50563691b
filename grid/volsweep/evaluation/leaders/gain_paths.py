"""The running gains of a group's leading cells, on few enough dates that every sweep can keep them."""

import numpy as np
import pandas as pd

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.losses import LOSSES, daily_losses, loss_values
from volsweep.evaluation.rivals import NO_RIVAL, counterpart
from volsweep.evaluation.scoring import Scoring

_CELLS = 5
_DATES = 250


class GainPaths(Analysis):
    """Each leading model's best cell by the first loss, against one rival: the benchmark, or else the best cell."""

    targets = tuple(LOSSES)
    by_default = True

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        if group.ranked.sum() < 2 or not len(group.origins):
            return {}
        means = daily_losses(group, scoring.losses[0]).mean(axis=1)
        order = [row for row in np.argsort(means, kind="stable") if group.ranked[row]]
        rival = counterpart(group, order[0], scoring.benchmark)
        rival = order[0] if rival == NO_RIVAL else rival
        best_of_model = {group.cells[row].model: row for row in reversed(order)}.values()
        leaders = sorted((row for row in order if row != rival), key=lambda row: row not in best_of_model)[:_CELLS]
        rows = [rival, *leaders]
        days = np.unique(np.linspace(0, len(group.origins) - 1, _DATES).round().astype(int))
        es = None if group.es is None else group.es[rows]
        gains = []
        for loss in scoring.losses:
            daily = loss_values(loss, group.actual, group.forecast[rows], es, group.key.quantile).values
            gains.append(np.cumsum(daily[0] - daily[1:], axis=1)[:, days])
        losses, cells, points = np.indices(np.shape(gains)).reshape(3, -1)
        columns = {
            "cell": pd.array([group.cells[row].name for row in leaders], "string").take(cells),
            "rival": group.cells[rival].name,
            "loss": pd.array(scoring.losses, "string").take(losses),
            "date": group.target_dates()[days][points],
            "gain": np.ravel(gains),
        }
        return {"gain_paths": pd.DataFrame(columns)}
