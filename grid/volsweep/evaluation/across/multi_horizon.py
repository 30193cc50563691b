"""Superior predictive ability over several horizons at once: uniform and average (Quaedvlieg 2021)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.across.periods import Clock, PeriodSums, period_sums, unit_of
from volsweep.evaluation.analysis import JointAnalysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaders.selection import base_among
from volsweep.evaluation.losses import LOSSES
from volsweep.evaluation.newey_west import t_ratio
from volsweep.evaluation.rivals import NO_RIVAL, counterparts
from volsweep.evaluation.scoring import Scoring
from volsweep.models.cell import Cell

_SAME = 1e-8
_PAIRS_AT_ONCE = 32
_NUMBERS = ("horizons_ahead", "average_statistic", "average_p", "uniform_statistic", "uniform_p", "uniform_tied_p")


class HorizonEvidence(NamedTuple):
    sums: PeriodSums
    rivals: NDArray[np.intp]


class MultiHorizon(JointAnalysis):
    """Each setting against the nearest one of another model, and that model's own settings against its base."""

    targets = tuple(LOSSES)
    across = ("horizon",)

    against: str | None = None
    """A model of the grid; by default, the benchmark."""

    def models_named(self) -> tuple[str, ...]:
        return (self.against,) if self.against else ()

    def evidence(self, group: Group, scoring: Scoring) -> HorizonEvidence:
        model = self.against or scoring.benchmark
        rivals = np.array(counterparts(group, model))
        if len(own := np.flatnonzero(rivals == np.arange(len(rivals)))):
            rivals[own] = own[base_among([group.cells[row] for row in own], model)]
        return HorizonEvidence(period_sums(group, scoring), rivals)

    def conclude(self, evidence: Sequence[HorizonEvidence], scoring: Scoring, seed: int) -> dict[str, pd.DataFrame]:
        horizons = [sums for sums, _ in evidence]
        places = [{_less_horizon(cell): row for row, cell in enumerate(sums.cells)} for sums in horizons]
        pairs: dict[str, tuple[str, str]] = {}
        for (sums, rivals), place in zip(evidence, places, strict=True):
            for name, row in place.items():
                if rivals[row] not in (row, NO_RIVAL):
                    pairs.setdefault(name, (sums.cells[row].model, _less_horizon(sums.cells[rivals[row]])))
        if not pairs:
            return {}
        rows = np.array(
            [[[at.get(name, -1), at.get(rival, -1)] for name, (_, rival) in pairs.items()] for at in places]
        )
        names = {
            "setting": list(pairs),
            "model": [p[0] for p in pairs.values()],
            "rival": [p[1] for p in pairs.values()],
        }
        tables = [
            pd.DataFrame(
                names | {"loss": loss, "horizons": len(horizons)} | _tests(horizons, rows, loss, scoring, seed)
            )
            for loss in scoring.losses
        ]
        return {"multi_horizon": pd.concat(tables, ignore_index=True)}


def _less_horizon(cell: Cell) -> str:
    options = cell.name[len(cell.asset) + 1 + len(cell.model) :]
    return cell.model + options.replace(f"/h{cell['horizon']}", "", 1)


def _tests(
    horizons: Sequence[PeriodSums], rows: NDArray[np.intp], loss: str, scoring: Scoring, seed: int
) -> dict[str, Any]:
    """`rows` holds, for each horizon and pair, the row of the setting and of its rival, or -1."""
    numbers, status = np.full((len(_NUMBERS), rows.shape[1]), np.nan), np.full(rows.shape[1], "too_few_dates", object)
    if all(len(sums.periods) for sums in horizons):
        clock = Clock(horizons)
        gains = np.stack([_gains(clock, at, sums, rows[at], loss) for at, sums in enumerate(horizons)], axis=1)
        leaking = np.any([~sums.ranked[rows[at, :, 0]] for at, sums in enumerate(horizons)], axis=0)
        reasons = {
            "some_horizons": (rows < 0).any(axis=(0, 2)),
            "look_ahead": leaking,
            "no_es": np.isnan(gains).any(axis=(1, 2)),
            "identical": ~gains.any(axis=(1, 2)),
        }
        tested = ~np.any(list(reasons.values()), axis=0)
        length = clock.block_length(np.arange(len(horizons)), gains[tested].reshape(-1, len(clock)), scoring.mcs)
        status = np.select(list(reasons.values()), list(reasons), "ok" if length else "too_few_dates")
        if length and tested.any():
            numbers[:, tested] = _superiority(gains[tested], length, scoring.mcs.draws, seed)
    return {**dict(zip(_NUMBERS, numbers, strict=True)), "status": status}


def _gains(clock: Clock, place: int, sums: PeriodSums, rows: NDArray[np.intp], loss: str) -> NDArray[np.float64]:
    """Pairs by periods. A row's mean is the rival's mean loss less the setting's, in units that all horizons share."""
    losses, origins = clock.spread(place, sums.losses[loss]), clock.origins[place]
    own, rival = losses[rows[:, 0]], losses[rows[:, 1]]
    gains = rival - own
    gains[(np.abs(gains) <= _SAME * np.abs(own)).all(axis=1)] = 0
    count = origins.sum()
    unit = unit_of(loss, np.array([own.sum(axis=1), rival.sum(axis=1)]) / count, sums.sizes.sum() / count)
    # What a period's number of origins explains is taken out, so that a short period is not taken for a poor one.
    mean = gains.sum(axis=1, keepdims=True) / count
    return np.asarray((mean + (gains - mean * origins) * len(clock) / count) / unit.reshape(-1, 1))


def _superiority(gains: NDArray[np.float64], length: int, draws: int, seed: int) -> NDArray[np.float64]:
    """`_NUMBERS` by pairs, from gains by pair, horizon and period. Each draw is studentised by its own blocks."""
    periods = gains.shape[2]
    taken = periods // length
    picks = np.random.default_rng(seed).multinomial(taken, np.full(periods, 1 / periods), draws).T / taken
    found = []
    for first in range(0, len(gains), _PAIRS_AT_ONCE):
        series = gains[first : first + _PAIRS_AT_ONCE]
        series = np.concatenate([series, series.mean(axis=1, keepdims=True)], axis=1)
        mean = series.mean(axis=2)
        in_block = sum(np.roll(series, -lag, axis=2) for lag in range(length)) / length - mean[..., None]
        observed = t_ratio(mean, np.sqrt((in_block**2).mean(axis=2) * length / periods))
        drawn = in_block @ picks
        drawn = t_ratio(drawn, np.sqrt(np.maximum(in_block**2 @ picks - drawn**2, 0) / taken))
        p_values, least = (drawn >= observed[..., None]).mean(axis=2), observed[:, :-1].min(axis=1)
        # The paper draws the least statistic with every horizon tied. Where one is tied and the others are far ahead
        # that rejects too often, and the largest of the horizons' own p-values does not.
        tied = (drawn[:, :-1].min(axis=1) >= least[:, None]).mean(axis=1)
        ahead = (mean[:, :-1] > 0).sum(axis=1)
        found.append([ahead, observed[:, -1], p_values[:, -1], least, p_values[:, :-1].max(axis=1), tied])
    return np.concatenate(found, axis=1)
