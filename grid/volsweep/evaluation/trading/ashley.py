"""Whether a gain in squared error comes from less bias or less variance (Ashley, Granger and Schmalensee 1980)."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.group import Group
from volsweep.evaluation.newey_west import Lags, error_terms, lags_for, normal_below, t_ratio
from volsweep.evaluation.pairs import Paired
from volsweep.evaluation.scoring import Scoring

_NUMBERS = ("intercept", "intercept_se", "intercept_p", "slope", "slope_se", "slope_p", "p_better")
_SIGNIFICANT = 0.05
_ROUNDING = 1e-10


class Ashley(Paired):
    targets = ("variance", "implied")

    lags: Lags = "auto"

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        pairs, errors, days = self.chosen_pairs(group, scoring), group.forecast - group.actual, len(group.origins)
        lags, statuses = lags_for(group, self.lags, days), pairs.status(group, errors)
        rows = []
        for cell, rival, status in zip(pairs.cells, pairs.rivals, statuses, strict=True):
            row = _regression(errors[cell], errors[rival], lags) if status in ("ok", "look_ahead") and days else {}
            if status != "ok":
                row = {name: row[name] for name in ("intercept", "slope") if name in row} | {"status": str(status)}
            rows.append(row)
        labels = pd.DataFrame(pairs.labels(group) | {"n": days, "lags": lags})
        return {"ashley": labels.join(pd.DataFrame(rows, columns=[*_NUMBERS, "status"]))}


def _regression(own: NDArray[np.float64], rival: NDArray[np.float64], lags: int) -> dict[str, Any]:
    """The errors' difference on their centred sum. The gap in MSE is intercept * mean sum + slope * its variance.

    Both errors are negated where the mean sum is negative, so that a negative intercept always means less bias.
    """
    sign = -1 if np.mean(own + rival) < 0 else 1
    difference, total = sign * (own - rival), sign * (own + rival)
    if total.std() <= _ROUNDING * np.abs(own).mean():
        return {"status": "constant_sum"}
    total -= total.mean()
    estimates = np.array([difference.mean(), np.mean(total * difference) / total.var()])
    residual = difference - estimates[0] - estimates[1] * total
    terms = error_terms(np.array([residual, residual * total / total.var()]), lags)
    errors = np.linalg.norm(terms, axis=1)
    below = normal_below(t_ratio(estimates, errors))
    return {
        "intercept": estimates[0],
        "intercept_se": errors[0],
        "intercept_p": 2 * min(below[0], 1 - below[0]),
        "slope": estimates[1],
        "slope_se": errors[1],
        "slope_p": 2 * min(below[1], 1 - below[1]),
        "p_better": _joint(estimates, terms, below),
        "status": "ok",
    }


def _joint(estimates: NDArray[np.float64], terms: NDArray[np.float64], below: NDArray[np.float64]) -> float:
    """The authors' rule, where `below` holds each coefficient's one-sided p-value for being negative."""
    if below.max() > 1 - _SIGNIFICANT:
        return 1.0
    if (estimates >= 0).any():
        return float(below.min())
    # Where the covariance is singular, least squares drops the direction that is known exactly.
    wald = max(
        np.sum(np.linalg.lstsq(terms, estimates)[0] ** 2), *t_ratio(estimates, np.linalg.norm(terms, axis=1)) ** 2
    )
    return float(np.exp(-wald / 2) / 2)
