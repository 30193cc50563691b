"""A group's mean losses, ranks and model confidence sets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volkernels.inference.bootstrap import Bootstrap
from volkernels.inference.mcs import ConfidenceSet, block_length_for, model_confidence_set
from volsweep.evaluation.group import Group
from volsweep.evaluation.losses import group_losses, mean_loss, ranked_by, scored_by
from volsweep.evaluation.overlap import overlap
from volsweep.evaluation.rivals import NO_RIVAL, change_in_percent, counterparts
from volsweep.evaluation.scoring import McsSettings, Scoring

FEWEST_DATES = 10
"""A test on fewer dates would take a short run of luck for a certainty."""

_TIE = 1e-11


def score_groups(groups: Sequence[Group], scoring: Scoring) -> list[pd.DataFrame]:
    """The leaderboard of each group of a block. No group's depends on the others."""
    return [score(group, scoring) for group in groups]


def score(group: Group, scoring: Scoring) -> pd.DataFrame:
    """A row for each loss and cell, in the order of the scoring's losses and the group's cells."""
    benchmarks = counterparts(group, scoring.benchmark)
    tables = []
    for loss in scoring.losses:
        daily, adjusted = group_losses(group, loss)
        columns = standings(group, loss, daily) | memberships(group, loss, daily, scoring.mcs)
        columns |= against_benchmark(group, columns["value"], benchmarks)
        columns["adjusted"] = adjusted.sum(axis=1)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def standings(group: Group, loss: str, daily: NDArray[np.float64]) -> dict[str, Any]:
    """The columns from `cell` to `rank`, for daily losses on all or some of the group's origins."""
    value = mean_loss(loss, daily)
    rivals = value[group.ranked]
    rank = 1 + np.searchsorted(np.sort(rivals), value - _TIE * np.abs(value))
    return {
        "cell": [cell.name for cell in group.cells],
        "loss": loss,
        "value": value,
        "n": daily.shape[1],
        "rank": pd.arrays.IntegerArray(rank, ~group.ranked | np.isnan(value)),
    }


def memberships(group: Group, loss: str, daily: NDArray[np.float64], mcs: McsSettings) -> dict[str, Any]:
    """The columns of the confidence set, empty for the cells that take no part in it."""
    tested = ranked_by(group, loss) & testable(group, daily.shape[1])
    p_value, rank, length = np.full(len(daily), np.nan), np.zeros(len(daily), np.int64), np.full(len(daily), np.nan)
    if tested.any():
        p_value[tested], rank[tested], length[tested] = confidence_set(group, daily[tested], mcs)
    inside = {level: pd.arrays.BooleanArray(p_value >= round(1 - level, 12), ~tested) for level in mcs.levels}
    return {
        "mcs_p": p_value,
        "in_mcs": inside[mcs.levels[0]],
        **{f"in_mcs_{100 * level:g}".replace(".", "_"): members for level, members in inside.items()},
        "mcs_rank": pd.arrays.IntegerArray(rank, ~tested),
        "mcs_status": np.select(
            [tested, ~scored_by(group, loss), group.ranked], ["ok", "no_es", "too_few_dates"], "look_ahead"
        ),
        "block_length": length,
    }


def testable(group: Group, dates: int) -> bool:
    """Whether there are enough dates for a test of mean losses, and at least three targets that share no day."""
    return dates >= max(FEWEST_DATES, 3 * (overlap(group) + 1))


def confidence_set(group: Group, daily: NDArray[np.float64], mcs: McsSettings) -> ConfidenceSet:
    return model_confidence_set(
        daily,
        mcs.statistic,
        draws=mcs.draws,
        kind=mcs.bootstrap,
        block_length=fixed_block_length(mcs, daily.shape[1]),
        shortest_block=overlap(group) + 1,
        seed=group.seed,
    )


def bootstrap_for(group: Group, differences: NDArray[np.float64], mcs: McsSettings) -> Bootstrap:
    """The confidence set's bootstrap, for another test on one or more series of loss differences."""
    dates = differences.shape[-1]
    length = fixed_block_length(mcs, dates) or block_length_for(differences, mcs.bootstrap, overlap(group) + 1)
    return Bootstrap(dates, mcs.draws, length, mcs.bootstrap, group.seed)


def fixed_block_length(mcs: McsSettings, dates: int) -> float | None:
    """The length that the study sets. Blocks as long as the sample would repeat it, and make any gap significant."""
    return None if mcs.block_length == "auto" else min(mcs.block_length, dates // 3)


def cell_names(group: Group, rows: NDArray[np.intp]) -> Any:
    return pd.array([None if row == NO_RIVAL else group.cells[row].name for row in rows], "string")


def against_benchmark(group: Group, value: NDArray[np.float64], benchmarks: NDArray[np.intp]) -> dict[str, Any]:
    change = change_in_percent(value, np.where(benchmarks == NO_RIVAL, np.nan, value[benchmarks]))
    return {"benchmark": cell_names(group, benchmarks), "change_pct": change}
