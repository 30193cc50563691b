"""The standard backtests of VaR and ES, as one table."""

import numpy as np
import pandas as pd

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import FEWEST_DATES
from volsweep.evaluation.losses import LeftTail
from volsweep.evaluation.overlap import disjoint
from volsweep.evaluation.scoring import Scoring
from volsweep.evaluation.tail import coverage

BASEL_DAYS = 250
FEWEST_TAIL_DAYS = 5
"""With fewer, the spread of the losses beyond the VaR is unknown, and a test of the ES rejects correct forecasts."""

_VAR_TESTS = ("kupiec_p", "independence_p", "christoffersen_p", "dynamic_quantile_p")
_ES_TESTS = ("nolde_ziegel_p", "nolde_ziegel_adjusted_p")


class Backtests(Analysis):
    targets = ("var_es",)
    by_default = True

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        returns, var, es, level, _ = LeftTail.of(group)
        all_hits, tested = returns < var, disjoint(group)
        hits, enough_days = all_hits[:, tested], len(tested) >= FEWEST_DATES
        count = hits.sum(axis=1)
        of_var, of_es = (np.full((len(tests), len(hits)), np.nan) for tests in (_VAR_TESTS, _ES_TESTS))
        if enough_days:
            of_var[:] = (
                coverage.kupiec(hits, level),
                coverage.independence(hits),
                coverage.christoffersen(hits, level),
                coverage.dynamic_quantile(hits, var[:, tested], level),
            )
            sample = (returns[tested], var[:, tested], es[:, tested], level)
            of_es[:] = coverage.nolde_ziegel(*sample), coverage.nolde_ziegel_adjusted(*sample)
            of_es[:, count < FEWEST_TAIL_DAYS] = np.nan
        status = np.select([count == 0, count < FEWEST_TAIL_DAYS], ["no_hits", "too_few_tail_days"], "ok")
        columns = {
            "cell": [cell.name for cell in group.cells],
            "n": len(returns),
            "hits": all_hits.sum(axis=1),
            "hit_rate": all_hits.mean(axis=1),
            "n_tested": len(tested),
            "hits_tested": count,
            **dict(zip(_VAR_TESTS + _ES_TESTS, [*of_var, *of_es], strict=True)),
            "traffic_light": coverage.traffic_light(hits[:, -BASEL_DAYS:], level),
            "traffic_light_hits": hits[:, -BASEL_DAYS:].sum(axis=1),
            "status": status if enough_days else "too_few_dates",
        }
        return {"backtests": pd.DataFrame(columns)}
