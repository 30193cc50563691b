"""Analyses of one cell against another, and the options that choose the pairs."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator

from volkernels.inference.mcs import same_losses
from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import cell_names, testable
from volsweep.evaluation.newey_west import mean_error, t_ratio
from volsweep.evaluation.rivals import NO_RIVAL, counterpart, counterparts, twin
from volsweep.evaluation.scoring import Names, Scoring

_RULES = ("benchmark", "twin", "all")
_BATCH = 16
"""Pairs whose daily differences are held at once: few enough to stay in the cache."""


Gap = Callable[[NDArray[np.float64], NDArray[np.float64]], NDArray[np.float64]]


class MeanTest(NamedTuple):
    mean: NDArray[np.float64]
    error: NDArray[np.float64]
    statistic: NDArray[np.float64]
    status: NDArray[np.str_]


class Pairs(NamedTuple):
    """Rows of a group. A rival never looks ahead."""

    cells: NDArray[np.intp]
    rivals: NDArray[np.intp]
    against: NDArray[np.str_]

    def labels(self, group: Group) -> dict[str, Any]:
        return {"cell": cell_names(group, self.cells), "rival": cell_names(group, self.rivals), "against": self.against}

    def take(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(self.cells[rows], self.rivals[rows], self.against[rows])

    def status(self, group: Group, daily: NDArray[np.float64]) -> NDArray[np.str_]:
        """`ok`, or the reason why a pair's `daily` values are not tested."""
        if testable(group, daily.shape[1]):
            same = [same_losses(daily[cell], daily[rival]) for cell, rival in zip(self.cells, self.rivals, strict=True)]
            status = np.where(same, "identical", "ok")
        else:
            status = np.full(len(self.cells), "too_few_dates")
        if group.without_es:
            lacking = np.isnan(daily[:, 0])
            status = np.where(lacking[self.cells] | lacking[self.rivals], "no_es", status)
        return np.where(group.ranked[self.cells], status, "look_ahead")

    def mean_test(self, group: Group, daily: NDArray[np.float64], gap: Gap, lags: int) -> MeanTest:
        """The Newey-West test that a `gap` between the cell's row of `daily` and its rival's has a mean of zero."""
        mean, error = np.empty((2, len(self.cells)))
        for first in range(0, len(self.cells), _BATCH):
            rows = slice(first, first + _BATCH)
            gaps = gap(daily[self.cells[rows]], daily[self.rivals[rows]])
            mean[rows], error[rows] = gaps.mean(axis=1), mean_error(gaps, lags)
        status = self.status(group, daily)
        statistic = np.select([status == "ok", status == "identical"], [t_ratio(mean, error), 0], np.nan)
        return MeanTest(mean, np.where(np.isnan(statistic), np.nan, error), statistic, status)


class Paired(Analysis):
    against: Names | None = None
    pairs: tuple[tuple[str, str], ...] = ()

    @field_validator("pairs", mode="before")
    @classmethod
    def _of_two_models(cls, pairs: Any) -> Any:
        def is_pair(pair: Any) -> bool:
            return isinstance(pair, list | tuple) and len(pair) == 2 and pair[0] != pair[1]

        if not isinstance(pairs, list | tuple) or not all(map(is_pair, pairs)):
            raise ValueError(f"should be a list of pairs of different models, as [[har_iv, har]], not {pairs!r}")
        return pairs

    def models_named(self) -> tuple[str, ...]:
        rivals = (name for name in self.against or () if name not in _RULES)
        return (*rivals, *(model for pair in self.pairs for model in pair))

    def chosen_pairs(self, group: Group, scoring: Scoring) -> Pairs:
        """The pairs that the options ask for and the group has."""
        found = dict.fromkeys(pair for pair in self._candidates(group, scoring) if pair[1] not in (pair[0], NO_RIVAL))
        cells, rivals, against = zip(*found, strict=True) if found else ((), (), ())
        return Pairs(np.array(cells, np.intp), np.array(rivals, np.intp), np.array(against, np.str_))

    def _candidates(self, group: Group, scoring: Scoring) -> Iterator[tuple[int, int, str]]:
        models = [cell.model for cell in group.cells]
        usual = () if self.pairs else ("benchmark", "twin")
        for rule in usual if self.against is None else self.against:
            if rule == "all":
                rivals = np.flatnonzero(group.ranked).tolist()
                yield from ((row, rival, rule) for row in range(len(models)) for rival in rivals)
            elif rule == "twin":
                twins = {model: twin(model, models) for model in set(models)}
                yield from ((row, counterpart(group, row, twins[model]), rule) for row, model in enumerate(models))
            else:
                model, label = (scoring.benchmark, rule) if rule == "benchmark" else (rule, "named")
                yield from ((row, rival, label) for row, rival in enumerate(counterparts(group, model)))
        for first, second in self.pairs:
            yield from ((row, counterpart(group, row, second), "named") for row, m in enumerate(models) if m == first)
