"""The strict ES regression backtest (Bayer and Dimitriadis 2022).

Returns are regressed on the ES forecast in both equations of a joint regression. The ES equation of a correct forecast
has the intercept 0 and the slope 1.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import field_validator

from volkernels.core.status import Status
from volkernels.regression.joint_regression import resampled_joint_regression, rolling_joint_regression
from volsweep.evaluation.group import Group
from volsweep.evaluation.losses import LeftTail
from volsweep.evaluation.overlap import disjoint
from volsweep.evaluation.scoring import Draws, Scoring
from volsweep.evaluation.tail.backtests import FEWEST_TAIL_DAYS
from volsweep.evaluation.tail.resampling import Resampling, day_counts

_NUMBERS = ("intercept", "slope", "statistic", "p_value", "bootstrap_p")
_CONSTANT = 1e-7
"""A forecast that moves by less than this share of its size is constant, and only its level can be tested."""
_LEAST_SCALE = 0.2
"""No day's fitted spread is below this share of the mean spread."""
_ROUNDING = 1e-9


class _Regression(NamedTuple):
    """The joint fit of left-tail returns on a constant and the standardised ES forecast."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    level: float
    var: NDArray[np.float64]
    es: NDArray[np.float64]
    scale: NDArray[np.float64]
    """The spread of each day's return."""

    def excess(self, var: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far each return lies beyond the VaR with these coefficients, in units of its spread."""
        excess = var @ (self.x.T / self.scale)
        excess -= self.y / self.scale
        return np.maximum(excess, 0, out=excess)

    def precision(self) -> NDArray[np.float64]:
        """The inverse covariance of the ES coefficients, if the excess had a variance of one.

        Dimitriadis and Bayer (2019), with one variance for all days once their spread is taken out: the few days in
        the tail cannot each speak for their own.
        """
        weighted = self.x.T / (self.x @ self.es - self.y.max()) ** 2
        bread, scores = weighted @ self.x, weighted * self.scale / self.level
        return np.asarray(bread @ np.linalg.solve(scores @ scores.T, bread))


class StrictEsr(Resampling):
    draw_seconds = 3e-5

    draws: Draws | Literal[0] = 0
    """Bootstrap draws; 0 gives the asymptotic p-value alone."""

    @property
    def compiles(self) -> bool:
        return self.draws > 0

    @field_validator("draws", mode="before")
    @classmethod
    def _none_or_enough(cls, draws: Any) -> Any:
        if type(draws) is not int or not (draws == 0 or 100 <= draws <= 100_000):
            raise ValueError(f"should be 0, for no bootstrap, or a number from 100 to 100000, not {draws!r}")
        return draws

    def compile(self) -> None:
        x = np.column_stack([np.ones(8), np.arange(8)])
        resampled_joint_regression(x, np.sin(x[:, 1]), 0.25, np.ones((1, 8), np.uint8))

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        tail, tested = LeftTail.of(group), disjoint(group)
        results = []
        for row in self.share(range(len(group.cells)), len(group.cells), part):
            own = group.records.get(row)
            (returns, _, es, level, _), days = (LeftTail.of(own), disjoint(own)) if own else (tail, tested)
            found: dict[str, Any] = {"status": "no_es"}
            if group.has_es[row]:
                found = self._test(returns[days], es[0 if own else row, days], level, scoring, group.seed)
            results.append({"cell": group.cells[row].name, "n": len(days), **dict.fromkeys(_NUMBERS, np.nan)} | found)
        table = pd.DataFrame(results)
        return {"esr": table.assign(intercept=tail.sign * table["intercept"])}

    def _test(
        self, y: NDArray[np.float64], forecast: NDArray[np.float64], level: float, scoring: Scoring, seed: int
    ) -> dict[str, Any]:
        from scipy.special import fdtrc

        centre, spread = forecast.mean(), forecast.std()
        varies = spread > _CONSTANT * abs(centre)
        x = np.column_stack([np.ones(len(y)), *([(forecast - centre) / spread] if varies else [])])
        fit = rolling_joint_regression(x, y, level, len(y))
        var, es, status = fit.var[0], fit.es[0], Status(fit.status[0])
        tail_days = np.count_nonzero(x @ var - y > _ROUNDING * np.ptp(y))
        if status == Status.CONSTANT_WINDOW:
            return {"status": status.label}
        if tail_days < FEWEST_TAIL_DAYS:
            return {"status": Status.TOO_FEW_TAIL_DAYS.label}

        regression = _Regression(x, y, level, var, es, _fitted_spread(x, y))
        gap, precision = es - np.array([centre, spread])[: len(es)], regression.precision()
        statistic = gap @ precision @ gap / regression.excess(var).var()
        # The variance rests on the tail days alone, so F is nearer the truth than its limit, the chi-square.
        found = {"statistic": statistic, "p_value": fdtrc(len(es), tail_days - 1, statistic / len(es))}
        if self.draws:
            found["bootstrap_p"] = self._bootstrap_p(regression, statistic, scoring, seed)
        if varies:
            found |= {"intercept": es[0] - es[1] * centre / spread, "slope": es[1] / spread}
        return found | {"status": status.label if varies else "constant_forecast"}

    def _bootstrap_p(self, regression: _Regression, statistic: float, scoring: Scoring, seed: int) -> float:
        """The share of resamples whose statistic, taken about the sample's own fit, is at least as large."""
        x, y, level, var, es, _ = regression
        bootstrap = self.bootstrap(x.T * regression.excess(var), scoring.mcs, seed)
        precision, larger = regression.precision(), 0
        for counts in day_counts(bootstrap):
            fits = resampled_joint_regression(x, y, level, counts)
            # Only the days that some draw's VaR could reach have an excess.
            near = y < np.maximum(x * fits.var.min(axis=0), x * fits.var.max(axis=0)).sum(axis=1)
            excess = regression._replace(x=x[near], y=y[near], scale=regression.scale[near]).excess(fits.var)
            counted = counts[:, near] * excess / len(y)
            variance = np.einsum("dt,dt->d", counted, excess) - counted.sum(axis=1) ** 2
            gaps = fits.es - es
            larger += int(np.count_nonzero((gaps @ precision * gaps).sum(axis=1) >= statistic * variance))
        return (1 + larger) / (1 + self.draws)


def _fitted_spread(x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
    """The absolute deviation as a line in the forecast, by least squares and then by weighted least squares."""
    deviation, spread = np.abs(y - y.mean()), np.ones(len(y))
    for _ in range(2):
        line = np.linalg.lstsq(x / spread[:, None], deviation / spread)[0]
        spread = np.maximum(x @ line, _LEAST_SCALE * deviation.mean())
    return spread
