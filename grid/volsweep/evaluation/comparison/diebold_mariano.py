"""The test of equal mean loss of Diebold and Mariano (1995) and West (1996)."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.columns import stacked
from volsweep.evaluation.group import Group
from volsweep.evaluation.losses import LOSSES, daily_losses, mean_loss
from volsweep.evaluation.newey_west import Lags, lags_for, normal_below
from volsweep.evaluation.pairs import Paired, Pairs
from volsweep.evaluation.rivals import change_in_percent
from volsweep.evaluation.scoring import Scoring


class DieboldMariano(Paired):
    targets = tuple(LOSSES)
    by_default = True

    lags: Lags = "auto"

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        pairs = self.chosen_pairs(group, scoring)
        if not len(pairs.cells):
            return {}
        tables = [equal_loss_tests(group, pairs, loss, daily_losses(group, loss), self.lags) for loss in scoring.losses]
        return {"diebold_mariano": stacked(tables)}


def paired_losses(group: Group, pairs: Pairs, loss: str, daily: NDArray[np.float64]) -> dict[str, Any]:
    """The columns from `cell` to `change_pct`."""
    value = mean_loss(loss, daily)
    return pairs.labels(group) | {
        "loss": loss,
        "n": daily.shape[1],
        "value": value[pairs.cells],
        "rival_value": value[pairs.rivals],
        "change_pct": change_in_percent(value[pairs.cells], value[pairs.rivals]),
    }


def equal_loss_tests(group: Group, pairs: Pairs, loss: str, daily: NDArray[np.float64], lags: Lags) -> dict[str, Any]:
    """The table's columns, for daily losses on all or some of the group's origins."""
    used = lags_for(group, lags, daily.shape[1])
    mean, error, statistic, status = pairs.mean_test(group, daily, np.subtract, used)
    return paired_losses(group, pairs, loss, daily) | {
        "difference": mean,
        "std_error": error,
        "lags": used,
        "statistic": statistic,
        "p_value": 2 * normal_below(-np.abs(statistic)),
        "p_better": np.where(status == "identical", 1, normal_below(statistic)),
        "status": status,
    }
