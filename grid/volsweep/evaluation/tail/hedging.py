"""Hedging by the ES forecast (Lyócsa, Plíhal and Výrost, eq. 34 and 35).

The investor holds the position that the tail hurts, and hedges the share of it that brings the forecast ES down to
the limit that she accepts.
"""

from itertools import compress
from typing import Annotated

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.losses import LeftTail
from volsweep.evaluation.scoring import ONE_OR_MANY, Scoring

USUAL_LIMITS = np.linspace(0.5, 1.5, 21)
"""As multiples of the unhedged ES."""


class Hedging(Analysis):
    targets = ("var_es",)

    cost: float = Field(0.005, ge=0, allow_inf_nan=False, strict=True)
    """For each hedge of the whole position: in percent, or in the units of a P&L."""
    limits: Annotated[tuple[Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)], ...], ONE_OR_MANY] = ()
    """The accepted sizes of the ES, in the same units."""

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        returns, _, es, level, sign = LeftTail.of(group)
        es, names = es[group.has_es], [cell.name for cell in compress(group.cells, group.has_es)]
        if not names:
            return {}
        unhedged, periods = realized_es(returns, level), group.panel.days_per_year / group.key.horizon
        limits = np.unique(self.limits or abs(unhedged) * USUAL_LIMITS)
        curves = np.empty((3, len(es), len(limits)))
        for column, limit in enumerate(limits):
            ratio = np.divide(es + limit, es, out=np.zeros_like(es), where=es < -limit)
            hedged = returns * (1 - ratio) - self.cost * ratio
            curves[:, :, column] = ratio.mean(axis=1), realized_es(hedged, level), hedged.mean(axis=1)
        mean_ratio, hedged_es, mean_return = curves.reshape(3, -1)
        columns = {
            "cell": np.repeat(names, len(limits)),
            "limit": np.tile(-sign * limits, len(es)),
            "hedge_ratio": mean_ratio,
            "realized_es": sign * hedged_es,
            "annual_return": periods * mean_return,
            "annual_cost": periods * self.cost * mean_ratio,
            "unhedged_es": sign * unhedged,
            "unhedged_return": periods * returns.mean(),
        }
        return {"hedging": pd.DataFrame(columns)}


def realized_es(returns: NDArray[np.float64], level: float) -> NDArray[np.float64]:
    """The mean of the lowest share `level` of the returns along the last axis. The day at its edge counts in part."""
    size = level * returns.shape[-1]
    whole = int(size)
    lowest = np.partition(returns, whole, axis=-1)
    return np.asarray((lowest[..., :whole].sum(axis=-1) + (size - whole) * lowest[..., whole]) / size)
