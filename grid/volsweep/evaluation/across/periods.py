"""A group's losses, summed over periods of the calendar.

A test of mean losses needs no more than these sums. They are small, and they put markets that trade on different days
and close at different hours on one clock. A period is 1, 2, 4, ... days long and counts from 1 January 1970, so each
group picks its own length, and the finer periods of one nest in the coarser periods of another.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkernels.inference.bootstrap import optimal_block_length
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaders.selection import searching
from volsweep.evaluation.losses import daily_losses, ranked_by
from volsweep.evaluation.overlap import overlap
from volsweep.evaluation.scoring import McsSettings, Scoring
from volsweep.models.cell import Cell

MOST_PERIODS = 256
FEWEST_BLOCKS = 12


class PeriodSums(NamedTuple):
    cells: tuple[Cell, ...]
    ranked: NDArray[np.bool_]
    searching: NDArray[np.bool_]
    overlap: int
    doublings: int
    """A period has 2 ** `doublings` days."""
    periods: NDArray[np.int64]
    """The numbers of the periods that hold a scored origin. The arrays below have a column for each."""
    origins: NDArray[np.int64]
    ended: NDArray[np.int64]
    """The day on which the period's last target ends."""
    sizes: NDArray[np.float64]
    """The sum of the absolute outcomes as `fzg` takes them: for a P&L, in standard deviations."""
    losses: dict[str, NDArray[np.float64]]
    """A row for each cell, which is NaN where the cell does not compete under that loss."""


def period_sums(group: Group, scoring: Scoring) -> PeriodSums:
    days = group.panel.dates[group.origins].astype("datetime64[D]").astype(np.int64)
    doublings = 0
    while len(days) and (days[-1] >> doublings) - (days[0] >> doublings) >= MOST_PERIODS:
        doublings += 1
    periods, starts, origins = np.unique(days >> doublings, return_index=True, return_counts=True)
    losses = {}
    for loss in scoring.losses:
        losses[loss] = np.add.reduceat(daily_losses(group, loss), starts, axis=1)
        losses[loss][~ranked_by(group, loss)] = np.nan
    ended = group.target_dates().astype(np.int64)[starts + origins - 1]
    spread = group.actual.std() if group.panel.additive and len(days) else 0
    sizes = np.add.reduceat(np.abs(group.actual), starts) / (spread or 1)
    return PeriodSums(
        group.cells, group.ranked, searching(group), overlap(group), doublings, periods, origins, ended, sizes, losses
    )


class Clock:
    """The periods in which any of several groups has a scored origin. Each of the groups must have one."""

    def __init__(self, groups: Sequence[PeriodSums]) -> None:
        doublings = max(group.doublings for group in groups)
        own = [group.periods >> (doublings - group.doublings) for group in groups]
        periods = np.unique(np.concatenate(own))
        self.first_days = periods << doublings
        self._starts = [np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1)) for numbers in own]
        self._columns = [np.searchsorted(periods, np.unique(numbers)) for numbers in own]
        self._overlaps = np.array([group.overlap for group in groups])
        self.origins = np.array([self.spread(place, group.origins) for place, group in enumerate(groups)])
        """Groups by periods."""

    def __len__(self) -> int:
        return len(self.first_days)

    def spread(self, place: int, values: NDArray[np.number], join: np.ufunc = np.add) -> NDArray[np.float64]:
        """One group's values by period on this clock, with zeros where it has no origin."""
        spread = np.zeros((*values.shape[:-1], len(self)))
        spread[..., self._columns[place]] = join.reduceat(values, self._starts[place], axis=-1)
        return spread

    def block_length(self, places: NDArray[np.intp], differences: NDArray[np.float64], mcs: McsSettings) -> int | None:
        """In periods, for loss differences of some of the groups in their own periods; None if those are too few.

        A test that is studentised in every draw loses no level to long blocks, so they are twice the Politis-White
        length, and five times the overlap of the targets, where the sample allows.
        """
        origins = self.origins[places]
        in_period = origins.sum(axis=1) / np.count_nonzero(origins, axis=1)
        shared, longest = (self._overlaps[places] / in_period).max(), differences.shape[1] // FEWEST_BLOCKS
        if longest < max(1, 2 * shared):
            return None
        if mcs.block_length != "auto":
            return min(math.ceil(mcs.block_length / in_period.mean()), longest)
        chosen = optimal_block_length(differences, "block").mean() if len(differences) else 1
        return min(math.ceil(max(2 * chosen, 5 * shared)), longest)


def unit_of(loss: str, means: NDArray[np.float64], size: NDArray[np.float64] | float) -> NDArray[np.float64]:
    """What makes a group's losses comparable with another's, from its cells' mean losses along the first axis.

    Differences in `fz0` and `al` have no unit, and those in `fzg` have about that of the outcomes, whose mean absolute
    `size` is given. Every other loss is divided by that of the median cell.
    """
    unit = np.ones(means.shape[1:]) if loss in ("fz0", "al") else size if loss == "fzg" else np.median(means, axis=0)
    return np.where(unit > 0, unit, 1.0)
