"""Hansen's (2005) test of superior predictive ability."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volkernels.inference.bootstrap import bootstrap_means
from volkernels.inference.mcs import same_losses
from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import bootstrap_for, testable
from volsweep.evaluation.losses import LOSSES, daily_losses, ranked_by
from volsweep.evaluation.newey_west import t_ratio
from volsweep.evaluation.scoring import Names, Scoring

_NO_TEST = {"best_rival": None} | dict.fromkeys(("statistic", "p_value", "p_lower", "p_upper", "block_length"), np.nan)
_NO_ES = {"status": "no_es"}


class Spa(Analysis):
    targets = tuple(LOSSES)

    benchmarks: Names = ()

    def models_named(self) -> tuple[str, ...]:
        return self.benchmarks

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        models = self.benchmarks or (scoring.benchmark,)
        ranked = np.flatnonzero(group.ranked).tolist()
        benchmarks = [row for row in ranked if group.cells[row].model in models]
        if not benchmarks or len(ranked) < 2:
            return {}
        rows = []
        for loss in scoring.losses:
            daily, competing = daily_losses(group, loss), ranked_by(group, loss)
            for row in benchmarks:
                others = np.setdiff1d(np.flatnonzero(competing), row)
                labels = {"cell": group.cells[row].name, "loss": loss, "n": daily.shape[1], "rivals": len(others)}
                tested = competing[row] and len(others)
                rows.append(labels | _NO_TEST | (_test(group, daily, row, others, scoring) if tested else _NO_ES))
        return {"spa": pd.DataFrame(rows).astype({"best_rival": "string"})}


def _test(
    group: Group, daily: NDArray[np.float64], benchmark: int, others: NDArray[np.intp], scoring: Scoring
) -> dict[str, Any]:
    days = daily.shape[1]
    if not testable(group, days):
        return {"status": "too_few_dates"}
    rivals = [row for row in others if not same_losses(daily[benchmark], daily[row])]
    if not rivals:
        return {"statistic": 0.0, "p_value": 1.0, "p_lower": 1.0, "p_upper": 1.0, "status": "identical"}
    gain = daily[benchmark] - daily[rivals]
    bootstrap = bootstrap_for(group, gain, scoring.mcs)
    mean = gain.mean(axis=1, keepdims=True)
    errors = bootstrap_means(gain, bootstrap) - mean
    deviation = np.maximum(np.sqrt(np.mean(errors**2, axis=1, keepdims=True)), 1e-9 * np.abs(mean))
    t, resampled = t_ratio(mean, deviation), t_ratio(errors, deviation)
    statistic = max(t.max(), 0.0)

    def p_value(inferior_below: float) -> float:
        """Under the null, rivals below the threshold keep their negative mean, and the others tie the benchmark."""
        largest = (resampled + np.where(t < inferior_below, t, 0)).max(axis=0)
        return float(np.mean(np.maximum(largest, 0) >= statistic))

    return {
        "best_rival": group.cells[rivals[t.argmax()]].name,
        "statistic": statistic,
        "p_value": p_value(-np.sqrt(2 * np.log(np.log(days)))),
        "p_lower": p_value(0),
        "p_upper": p_value(-np.inf),
        "block_length": float(bootstrap.block_length),
        "status": "ok",
    }
