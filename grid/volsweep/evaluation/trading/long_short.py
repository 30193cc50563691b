"""Buy the index where it is forecast to rise and sell it where it is forecast to fall, as if it could be traded."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.newey_west import Lags, lags_for, mean_error, normal_below, t_ratio
from volsweep.evaluation.scoring import Scoring
from volsweep.evaluation.trading.moves import direction, latest_level, mean_of, running_totals, significance_status


class LongShort(Analysis):
    """Each origin opens a trade with 1/h of the capital and closes it h days later, so returns are per day."""

    targets = ("implied",)
    by_default = True

    cost: Annotated[float, Field(ge=0, lt=100, strict=True)] = 0.6
    """In percent of the position, for opening and closing one trade."""
    lags: Lags = "auto"

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        latest, days, horizon = latest_level(group), len(group.origins), group.key.horizon
        position = direction(group.forecast, latest)
        gross = position * 100 * (group.actual / latest - 1)
        net = (gross - self.cost * np.abs(position)) / horizon
        trades = np.count_nonzero(position, axis=1)
        status, lags = significance_status(group, "no_trades", trades == 0), lags_for(group, self.lags, days)
        error = np.full(len(net), np.nan)
        if (tested := status == "ok").any():
            error[tested] = mean_error(net[tested], lags)
        statistic = t_ratio(mean_of(net), error)
        table = {
            "cell": [cell.name for cell in group.cells],
            "n": days,
            "trades": trades,
            "long_share": mean_of(position > 0),
            "gross_return": mean_of(gross) / horizon,
            "net_return": mean_of(net),
            "break_even_cost": gross.sum(axis=1) / np.where(trades, trades, np.nan),
            "std_error": error,
            "lags": lags,
            "statistic": statistic,
            "p_value": normal_below(-statistic),
            "status": status,
        }
        path = running_totals(group, np.arange(len(net)), group.origins, net, "net_return")
        return {"long_short": pd.DataFrame(table), "long_short_path": path}
