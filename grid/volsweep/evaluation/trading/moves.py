"""The index at each origin, and which way it was forecast to move from there."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import cell_names, testable
from volsweep.models.targets import TARGET_COLUMN

_ROUNDING = 1e-12


def latest_level(group: Group) -> NDArray[np.float64]:
    """The last quote at or before each origin."""
    return pd.Series(group.panel[TARGET_COLUMN["implied"]]).ffill().to_numpy()[group.origins]


def direction(later: NDArray[np.float64], latest: NDArray[np.float64]) -> NDArray[np.float64]:
    """1 for a rise, -1 for a fall, and 0 for a change that is only rounding."""
    return np.where(np.abs(later - latest) > _ROUNDING * latest, np.sign(later - latest), 0)


def significance_status(group: Group, flaw: str, flawed: NDArray[np.bool_]) -> NDArray[np.str_]:
    """For each cell, `ok` or the reason why its figure is not tested."""
    too_few = np.full(len(flawed), not testable(group, len(group.origins)))
    return np.select([~group.ranked, too_few, flawed], ["look_ahead", "too_few_dates", flaw], "ok")


def mean_of(daily: NDArray[np.float64] | NDArray[np.bool_]) -> NDArray[np.float64]:
    """Along the last axis, and NaN where there are no days."""
    return daily.mean(axis=-1) if daily.shape[-1] else np.full(daily.shape[:-1], np.nan)


def running_totals(
    group: Group, rows: NDArray[np.intp], origins: NDArray[np.int64], daily: NDArray[np.float64], name: str
) -> pd.DataFrame:
    """A row for each cell and date on which a trade closes, with the sum of `daily` so far."""
    return pd.DataFrame(
        {
            "cell": cell_names(group, rows).repeat(len(origins)),
            "date": np.tile(group.panel.dates[origins + group.key.horizon], len(rows)),
            name: daily.cumsum(axis=1).ravel(),
        }
    )
