"""The test of Clark and West (2007) that a model forecasts no better than one nested in it."""

import numpy as np
import pandas as pd

from volsweep.evaluation.group import Group
from volsweep.evaluation.newey_west import Lags, lags_for, normal_below
from volsweep.evaluation.pairs import Paired
from volsweep.evaluation.scoring import Scoring
from volsweep.models.forms import Series


class ClarkWest(Paired):
    targets = ("variance", "implied")

    lags: Lags = "auto"

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        pairs = self.chosen_pairs(group, scoring)
        if not len(pairs.cells):
            return {}
        lags = lags_for(group, self.lags, len(group.origins))

        def gain(large: Series, small: Series) -> Series:
            """(y - small)^2 - (y - large)^2 + (small - large)^2, without the cancellation."""
            return 2 * (group.actual - small) * (large - small)

        mean, error, statistic, status = pairs.mean_test(group, group.forecast, gain, lags)
        columns = pairs.labels(group) | {
            "n": len(group.origins),
            "adjusted_gain": mean,
            "std_error": error,
            "lags": lags,
            "statistic": statistic,
            "p_value": np.where(status == "identical", 1, normal_below(-statistic)),
            "status": status,
        }
        return {"clark_west": pd.DataFrame(columns)}
