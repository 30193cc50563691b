"""The standard backtests of VaR and ES, as one table."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import FEWEST_DATES
from volsweep.evaluation.losses import LeftTail
from volsweep.evaluation.overlap import disjoint
from volsweep.evaluation.scoring import Scoring
from volsweep.evaluation.tail import coverage

BASEL_DAYS = 250
DESK_LIMITS = {0.01: 12, 0.025: 30}
"""The most exceptions of a one-day VaR that Basel allows a trading desk in those days, by level."""
FEWEST_TAIL_DAYS = 5
"""With fewer, the spread of the losses beyond the VaR is unknown, and a test of the ES rejects correct forecasts."""

_VAR_TESTS = ("kupiec_p", "independence_p", "christoffersen_p", "dynamic_quantile_p")
_ES_TESTS = ("nolde_ziegel_p", "nolde_ziegel_adjusted_p")


class Backtests(Analysis):
    targets = ("var_es",)
    by_default = True

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        return {"backtests": on_own_days(group, _columns)}


def on_own_days(group: Group, columns: Callable[[Group], dict[str, Any]]) -> pd.DataFrame:
    """A row for each cell. A forecast made elsewhere answers for all its days, whatever its rivals' windows."""
    table = pd.DataFrame(columns(group))
    if not group.records:
        return table
    own = [pd.DataFrame(columns(record), [row]) for row, record in group.records.items()]
    return pd.concat([table.drop(list(group.records)), *own]).sort_index()


def _columns(group: Group) -> dict[str, Any]:
    returns, var, es, level, _ = LeftTail.of(group)
    all_hits, tested = returns < var, disjoint(group)
    hits, enough_days = all_hits[:, tested], len(tested) >= FEWEST_DATES
    count, has_es = hits.sum(axis=1), group.has_es
    of_var, of_es = (np.full((len(tests), len(hits)), np.nan) for tests in (_VAR_TESTS, _ES_TESTS))
    if enough_days:
        of_var[:] = (
            coverage.kupiec(hits, level),
            coverage.independence(hits),
            coverage.christoffersen(hits, level),
            coverage.dynamic_quantile(hits, var[:, tested], level),
        )
        sample = (returns[tested], var[has_es][:, tested], es[has_es][:, tested], level)
        of_es[:, has_es] = coverage.nolde_ziegel(*sample), coverage.nolde_ziegel_adjusted(*sample)
        of_es[:, count < FEWEST_TAIL_DAYS] = np.nan
    daily = group.key.horizon == 1 and group.key.origin_every is None
    status = np.select([~has_es, count == 0, count < FEWEST_TAIL_DAYS], ["no_es", "no_hits", "too_few_tail_days"], "ok")
    return {
        "cell": [cell.name for cell in group.cells],
        "n": len(returns),
        "hits": all_hits.sum(axis=1),
        "hit_rate": all_hits.mean(axis=1),
        "n_tested": len(tested),
        "hits_tested": count,
        **dict(zip(_VAR_TESTS + _ES_TESTS, [*of_var, *of_es], strict=True)),
        "traffic_light": coverage.traffic_light(hits[:, -BASEL_DAYS:], level),
        "traffic_light_hits": hits[:, -BASEL_DAYS:].sum(axis=1),
        **_desk_test(hits[:, -BASEL_DAYS:], DESK_LIMITS.get(level) if daily else None),
        "status": status if enough_days else "too_few_dates",
    }


def _desk_test(hits: NDArray[np.bool_], limit: int | None) -> dict[str, Any]:
    """A desk can fail before a year is out, but not pass."""
    within = "pass" if hits.shape[1] == BASEL_DAYS else "too_few_dates"
    outcomes = [None if limit is None else "fail" if count > limit else within for count in hits.sum(axis=1)]
    return {"desk_limit": pd.array([limit] * len(hits), "Int64"), "desk_test": pd.array(outcomes, "string")}
