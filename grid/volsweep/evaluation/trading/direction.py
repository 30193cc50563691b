"""How often a forecast calls the direction of the index, and whether that is more than chance."""

import numpy as np
import pandas as pd

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.newey_west import Lags, lags_for, mean_error, normal_below, t_ratio
from volsweep.evaluation.scoring import Scoring
from volsweep.evaluation.trading.moves import direction, latest_level, mean_of, significance_status


class DirectionOfChange(Analysis):
    """The test is of the covariance between called and actual directions, as in Pesaran and Timmermann (1992), but
    with a Newey-West error: both run in streaks where horizons overlap."""

    targets = ("implied",)
    by_default = True

    lags: Lags = "auto"

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        latest, days = latest_level(group), len(group.origins)
        called, moved = direction(group.forecast, latest), direction(group.actual, latest)
        one_way = (called == called[:, :1]).all(axis=1) | (moved == moved[:1]).all()
        status, lags = significance_status(group, "one_direction", one_way), lags_for(group, self.lags, days)
        statistic = np.full(len(called), np.nan)
        if (tested := status == "ok").any():
            products = (called[tested] - called[tested].mean(axis=1, keepdims=True)) * (moved - moved.mean())
            statistic[tested] = t_ratio(products.mean(axis=1), mean_error(products, lags))
        table = {
            "cell": [cell.name for cell in group.cells],
            "n": days,
            "hit_rate": mean_of(called == moved),
            "chance_rate": sum(mean_of(called == way) * mean_of(moved == way) for way in (-1, 0, 1)),
            "lags": lags,
            "statistic": statistic,
            "p_value": normal_below(-statistic),
            "status": status,
        }
        return {"direction": pd.DataFrame(table)}
