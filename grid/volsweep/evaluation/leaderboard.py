"""A group's mean losses, ranks and model confidence sets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volkernels.inference.bootstrap import Bootstrap
from volkernels.inference.mcs import ConfidenceSet, Contest, block_length_for, model_confidence_sets
from volsweep.evaluation.columns import Columns, stacked
from volsweep.evaluation.group import Group
from volsweep.evaluation.losses import daily_losses, group_losses, keep_losses, mean_loss, ranked_by, scored_by
from volsweep.evaluation.overlap import overlap
from volsweep.evaluation.rivals import NO_RIVAL, change_in_percent, counterparts
from volsweep.evaluation.scoring import McsSettings, Scoring

FEWEST_DATES = 10
"""A test on fewer dates would take a short run of luck for a certainty."""

_TIE = 1e-11


class Scored(NamedTuple):
    """Daily losses on all or some of a group's origins."""

    group: Group
    loss: str
    daily: NDArray[np.float64]


def score_groups(groups: Sequence[Group], scoring: Scoring) -> list[pd.DataFrame]:
    """The leaderboard of each group of a block. No group's depends on the others.

    Each has a row for each loss and cell, in the order of the scoring's losses and the group's cells.
    """
    keep_losses(groups, scoring.losses)
    samples = [Scored(group, loss, daily_losses(group, loss)) for group in groups for loss in scoring.losses]
    parts = []
    for (group, loss, daily), members in zip(samples, memberships(samples, scoring.mcs), strict=True):
        columns = standings(group, loss, daily) | members
        columns |= against_benchmark(group, columns["value"], counterparts(group, scoring.benchmark))
        adjusted = group_losses(group, loss).adjusted
        parts.append(columns | {"adjusted": adjusted.sum(axis=1) if adjusted.any() else 0})
    each = len(scoring.losses)
    return [stacked(parts[first : first + each]) for first in range(0, len(parts), each)]


def score(group: Group, scoring: Scoring) -> pd.DataFrame:
    return score_groups([group], scoring)[0]


def standings(group: Group, loss: str, daily: NDArray[np.float64]) -> Columns:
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


def memberships(samples: Sequence[Scored], mcs: McsSettings) -> list[Columns]:
    """For each sample, the columns of the confidence set, empty for the cells that take no part in it."""
    entered = [ranked_by(group, loss) & testable(group, daily.shape[1]) for group, loss, daily in samples]
    contests = [
        Contest(
            daily if rows.all() else daily[rows],
            fixed_block_length(mcs, daily.shape[1]),
            overlap(group) + 1,
            group.seed,
        )
        for (group, _, daily), rows in zip(samples, entered, strict=True)
        if rows.any()
    ]
    sets = iter(model_confidence_sets(contests, mcs.statistic, draws=mcs.draws, kind=mcs.bootstrap))
    return [
        _members(sample, rows, next(sets) if rows.any() else None, mcs)
        for sample, rows in zip(samples, entered, strict=True)
    ]


def _members(sample: Scored, tested: NDArray[np.bool_], found: ConfidenceSet | None, mcs: McsSettings) -> Columns:
    group, loss, daily = sample
    p_value, rank, length = np.full(len(daily), np.nan), np.zeros(len(daily), np.int64), np.full(len(daily), np.nan)
    if found:
        p_value[tested], rank[tested], length[tested] = found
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


def bootstrap_for(group: Group, differences: NDArray[np.float64], mcs: McsSettings) -> Bootstrap:
    """The confidence set's bootstrap, for another test on one or more series of loss differences."""
    dates = differences.shape[-1]
    length = fixed_block_length(mcs, dates) or block_length_for(differences, mcs.bootstrap, overlap(group) + 1)
    return Bootstrap(dates, mcs.draws, length, mcs.bootstrap, group.seed)


def fixed_block_length(mcs: McsSettings, dates: int) -> float | None:
    """The length that the study sets. Blocks as long as the sample would repeat it, and make any gap significant."""
    return None if mcs.block_length == "auto" else min(mcs.block_length, dates // 3)


def cell_names(group: Group, rows: NDArray[np.intp]) -> Any:
    if "names" not in group.memo:
        group.memo["names"] = pd.array([cell.name for cell in group.cells], "string")
    return group.memo["names"].take(rows, allow_fill=True)


def against_benchmark(group: Group, value: NDArray[np.float64], benchmarks: NDArray[np.intp]) -> dict[str, Any]:
    change = change_in_percent(value, np.where(benchmarks == NO_RIVAL, np.nan, value[benchmarks]))
    return {"benchmark": cell_names(group, benchmarks), "change_pct": change}
