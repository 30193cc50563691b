"""The model confidence set of each pair alone (Plíhal and Lyócsa 2021, Table 6)."""

import numpy as np
import pandas as pd

from volkernels.inference.bootstrap import bootstrap_means
from volsweep.evaluation.comparison.diebold_mariano import paired_losses
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import bootstrap_for, cell_names
from volsweep.evaluation.losses import LOSSES, daily_losses
from volsweep.evaluation.pairs import Paired, Pairs
from volsweep.evaluation.rivals import NO_RIVAL
from volsweep.evaluation.scoring import Scoring

_AT_ONCE = 400


class TwoModelMcs(Paired):
    targets = tuple(LOSSES)

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        pairs = self.chosen_pairs(group, scoring)
        if not len(pairs.cells):
            return {}
        tables = [_tests(group, pairs, loss, scoring) for loss in scoring.losses]
        return {"two_model_mcs": pd.concat(tables, ignore_index=True)}


def _tests(group: Group, pairs: Pairs, loss: str, scoring: Scoring) -> pd.DataFrame:
    """With two models both statistics are |t|, and its scale cancels. Pairs with one block length share their draws."""
    daily = daily_losses(group, loss)
    status = pairs.status(group, daily)
    p_value, length = np.where(status == "identical", 1, np.nan), np.full(len(status), np.nan)
    bootstraps = {
        row: bootstrap_for(group, daily[pairs.cells[row]] - daily[pairs.rivals[row]], scoring.mcs)
        for row in np.flatnonzero(status == "ok")
    }
    for bootstrap in set(bootstraps.values()):
        sharing = np.array([row for row, own in bootstraps.items() if own == bootstrap])
        for rows in np.split(sharing, range(_AT_ONCE, len(sharing), _AT_ONCE)):
            difference = daily[pairs.cells[rows]] - daily[pairs.rivals[rows]]
            mean = difference.mean(axis=1, keepdims=True)
            errors = bootstrap_means(difference, bootstrap) - mean
            p_value[rows] = np.mean(np.abs(errors) >= np.abs(mean) * (1 - 1e-9), axis=1)
            length[rows] = bootstrap.block_length
    columns = paired_losses(group, pairs, loss, daily)
    better = np.where(columns["value"] < columns["rival_value"], pairs.cells, pairs.rivals)
    columns["better"] = cell_names(group, np.where(status == "ok", better, NO_RIVAL))
    return pd.DataFrame(columns | {"p_value": p_value, "block_length": length, "status": status})
