"""The test of Clark and West (2007) that a model forecasts no better than one nested in it."""

import numpy as np
import pandas as pd

from volsweep.evaluation.group import Group
from volsweep.evaluation.newey_west import Lags, lags_for, mean_error, normal_below, t_ratio
from volsweep.evaluation.pairs import Paired
from volsweep.evaluation.scoring import Scoring


class ClarkWest(Paired):
    targets = ("variance", "implied")

    lags: Lags = "auto"

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        pairs = self.chosen_pairs(group, scoring)
        if not len(pairs.cells):
            return {}
        lags = lags_for(group, self.lags, len(group.origins))
        mean, error = np.empty((2, len(pairs.cells)))
        for rows, batch in pairs.batches():
            large, small = group.forecast[batch.cells], group.forecast[batch.rivals]
            # (y - small)^2 - (y - large)^2 + (small - large)^2, without the cancellation.
            gain = 2 * (group.actual - small) * (large - small)
            mean[rows], error[rows] = gain.mean(axis=1), mean_error(gain, lags)
        status = pairs.status(group, group.forecast)
        identical = status == "identical"
        statistic = np.select([status == "ok", identical], [t_ratio(mean, error), 0], np.nan)
        columns = pairs.labels(group) | {
            "n": len(group.origins),
            "adjusted_gain": mean,
            "std_error": np.where(np.isnan(statistic), np.nan, error),
            "lags": lags,
            "statistic": statistic,
            "p_value": np.where(identical, 1, normal_below(-statistic)),
            "status": status,
        }
        return {"clark_west": pd.DataFrame(columns)}
