"""The ES backtests of Acerbi and Székely (2014) and of McNeil and Frey (2000). All ask whether the ES is too small.

Acerbi and Székely simulate their statistics under the forecast's own law, of which a cell gives only the VaR and the
ES. Here a hit has the chance that the level promises, and its depth has each day's VaR as its least value, the ES as
its mean, and the shape of the Student t whose ratio of VaR to ES is the cell's usual one.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import FEWEST_DATES
from volsweep.evaluation.losses import LeftTail
from volsweep.evaluation.overlap import disjoint
from volsweep.evaluation.scoring import Draws, Scoring
from volsweep.evaluation.tail.backtests import FEWEST_TAIL_DAYS, on_own_days

Values = NDArray[np.float64]

_NUMBERS = ("acerbi_szekely_z1", "acerbi_szekely_z1_p", "acerbi_szekely_z2", "acerbi_szekely_z2_p", "mcneil_frey_p")
_FREEDOMS = 1 / np.array([0.002, *np.arange(0.03, 0.43, 0.03)])
"""From nearly normal to 2.4 degrees of freedom."""
_SLICES = 1024
"""A simulated depth is the mean of one of this many equally likely slices of the tail."""
_AT_ONCE = 1000
_ROUNDING = 1e-9


class EsBacktests(Analysis):
    targets = ("var_es",)
    by_default = True

    draws: Draws = 1000

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        return {"es_backtests": on_own_days(group, self._columns)}

    def _columns(self, group: Group) -> dict[str, Any]:
        tail, tested = LeftTail.of(group), disjoint(group)
        returns, var, es = tail.returns[tested], tail.var[:, tested], tail.es[:, tested]
        hits = returns < var
        count = hits.sum(axis=1)
        flaws = {
            "no_es": ~group.has_es,
            "too_few_dates": np.full(len(es), len(tested) < FEWEST_DATES),
            "wrong_sign": (es >= 0).any(axis=1),
            "no_hits": count == 0,
            "too_few_tail_days": count < FEWEST_TAIL_DAYS,
        }
        status, numbers = np.select(list(flaws.values()), list(flaws), "ok"), np.full((len(es), len(_NUMBERS)), np.nan)
        rows = np.flatnonzero(np.isin(status, ["ok", "no_hits", "too_few_tail_days"]))
        cells = [_Cell(returns / es[row], var[row] / es[row], hits[row], tail.level) for row in rows]
        reaching = np.zeros((len(cells), 3))
        for first in range(0, self.draws if cells else 0, _AT_ONCE):
            chance = _Chance(min(_AT_ONCE, self.draws - first), len(tested), tail.level, [group.seed, first])
            reaching += [cell.reaching(chance) for cell in cells]
        for row, cell, (z1_p, z2_p, residual_p) in zip(rows, cells, (1 + reaching) / (1 + self.draws), strict=True):
            z1 = 1 - cell.depths.mean() if status[row] == "ok" else np.nan
            numbers[row] = z1, z1_p, 1 - cell.depths.sum() / (len(tested) * tail.level), z2_p, residual_p
        labels = {"cell": [cell.name for cell in group.cells], "n": len(tested), "hits": count}
        return labels | dict(zip(_NUMBERS, numbers.T, strict=True)) | {"status": status}


class _Chance:
    """Random numbers that all the cells of a group share, with a row for each hit and a column for each draw."""

    def __init__(self, draws: int, days: int, level: float, seed: list[int]) -> None:
        self._draws, self._seed, self._uniform = draws, seed, np.empty((0, draws))
        random = np.random.default_rng(seed)
        counts = random.binomial(days, level, draws)
        self.made = (np.arange(counts.max())[:, None] < counts).astype(np.float64)
        self.days = random.integers(days, size=self.made.shape)
        self.slices = random.integers(_SLICES, size=self.made.shape)

    def picks(self, hits: int, among: int) -> NDArray[np.intp]:
        """More rows extend fewer, so a cell's draws do not depend on its rivals' hits."""
        if hits > len(self._uniform):
            self._uniform = np.random.default_rng([*self._seed, 1]).random((2 * hits, self._draws))
        return (self._uniform[:hits] * among).astype(np.intp)


class _Cell:
    """Returns and VaRs as multiples of the day's ES."""

    def __init__(self, returns: Values, var: Values, hits: NDArray[np.bool_], level: float) -> None:
        self.depths, self._var, self._hits = returns[hits], np.minimum(var, 1), hits
        self._excess = _excess(level, int(np.abs(_t_ratios(level) - np.median(var)).argmin()))

    def reaching(self, chance: _Chance) -> tuple[Any, Any, Any]:
        """The draws that are as deep as the sample: by Z1, by Z2, and by McNeil and Frey's mean residual."""
        hits, total = len(self.depths), self.depths.sum() - _ROUNDING
        var = self._var.take(chance.days)
        totals = np.einsum("hd,hd->d", var + (1 - var) * self._excess.take(chance.slices), chance.made)
        if hits < FEWEST_TAIL_DAYS:
            return np.nan, np.sum(totals >= total), np.nan
        var = self._var[self._hits]
        given_hits = var.sum() + (1 - var) @ self._excess.take(chance.picks(hits, _SLICES))
        # The ES stands in for the volatility, which a cell does not give. Resampled, the residuals have a mean of zero.
        resampled = (self.depths - self.depths.mean()).take(chance.picks(hits, hits))
        observed = _t_ratio(self.depths[:, None] - 1)
        return np.sum(given_hits >= total), np.sum(totals >= total), np.sum(_t_ratio(resampled) >= observed)


def _t_ratio(residuals: Values) -> Values:
    mean = residuals.mean(axis=0)
    variance = np.einsum("hd,hd->d", residuals, residuals) / len(residuals) - mean**2
    return np.asarray(mean / np.sqrt(np.maximum(variance, _ROUNDING**2)))


def _lower_tail(freedom: Values, chance: Values | float) -> tuple[Values, Values]:
    """The Student t's quantile, and the integral of x below it."""
    from scipy.special import beta, stdtrit

    quantile = stdtrit(freedom, chance)
    scale = np.sqrt(freedom) / (freedom - 1) / beta(0.5, freedom / 2)
    return quantile, -scale * (1 + quantile**2 / freedom) ** ((1 - freedom) / 2)


@functools.cache
def _t_ratios(level: float) -> Values:
    quantile, integral = _lower_tail(_FREEDOMS, level)
    return quantile * level / integral


@functools.cache
def _excess(level: float, shape: int) -> Values:
    """The mean depth beyond the VaR in each slice of the tail, as a multiple of the mean of all."""
    quantiles, integrals = _lower_tail(_FREEDOMS[shape], level * np.arange(1, _SLICES + 1) / _SLICES)
    excess = quantiles[-1] - np.diff(integrals, prepend=0) * _SLICES / level
    return np.asarray(excess / excess.mean())
