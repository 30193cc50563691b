"""The regression of outcomes on forecasts (Mincer and Zarnowitz 1969)."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import testable
from volsweep.evaluation.newey_west import Lags, error_terms, lags_for
from volsweep.evaluation.scoring import Scoring

_NUMBERS = ("intercept", "intercept_se", "slope", "slope_se", "r2", "lags", "statistic", "p_value")
_ROUNDING = 1e-10


class MincerZarnowitz(Analysis):
    targets = ("variance", "implied")

    lags: Lags = "auto"

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        days = len(group.origins)
        lags, enough = lags_for(group, self.lags, days), testable(group, days)
        rows = []
        for cell, forecast, ranked in zip(group.cells, group.forecast, group.ranked, strict=True):
            row = {"cell": cell.name, "n": days} | dict.fromkeys(_NUMBERS, np.nan) | {"lags": lags}
            if ranked and enough:
                rows.append(row | _regression(group.actual, forecast, lags))
            else:
                rows.append(row | {"status": "too_few_dates" if ranked else "look_ahead"})
        return {"mincer_zarnowitz": pd.DataFrame(rows)}


def _regression(actual: NDArray[np.float64], forecast: NDArray[np.float64], lags: int) -> dict[str, Any]:
    """Fitted on the standardised forecast, so that neither the unit nor a wild forecast costs any digits."""
    centre, spread = forecast.mean(), forecast.std()
    if spread <= _ROUNDING * abs(centre):
        return {"status": "constant_forecast"}
    standard = (forecast - centre) / spread
    level, rise = actual.mean(), np.mean(standard * (actual - actual.mean()))
    residual = actual - level - rise * standard
    fit = {"intercept": level - rise * centre / spread, "slope": rise / spread}
    if residual.std() <= _ROUNDING * np.abs(actual).mean():
        return fit | {"r2": 1.0, "status": "exact_fit"}
    terms = error_terms(np.array([residual, residual * standard]), lags)
    gap = np.array([level - centre, rise - spread])
    wald = float(np.sum(np.linalg.lstsq(terms, gap)[0] ** 2))
    return fit | {
        "intercept_se": np.linalg.norm(terms[0] - terms[1] * centre / spread),
        "slope_se": np.linalg.norm(terms[1]) / spread,
        "r2": rise**2 / actual.var(),
        "statistic": wald,
        "p_value": np.exp(-wald / 2),
        "status": "ok",
    }
