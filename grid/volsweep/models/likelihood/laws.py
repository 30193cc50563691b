"""Laws of the standardised return, each with a row for every fit: what turns a volatility into a VaR and an ES."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from volkernels.core.status import Status
from volkernels.likelihood.distributions import Distribution
from volkernels.likelihood.pareto import ParetoFits, fit_pareto
from volkernels.likelihood.paths import Draws
from volsweep.models.baselines.historical import empirical_tail
from volsweep.models.cell import Cell
from volsweep.models.family import Skip
from volsweep.models.forms import Series
from volsweep.models.rules.tail import Tail

DistributionName = Literal["normal", "t", "sst", "jsu"]
LawName = Literal["empirical", "normal", "t", "sst", "jsu", "evt"]

_ONE_IN = 10
"""The share of a sample that makes a Pareto tail (McNeil and Frey 2000)."""
_LEAST_EXCESSES = 10


class Standard(NamedTuple):
    """One tail of a law, as a left tail."""

    var: Series
    es: Series
    status: NDArray[np.int8] | int = Status.OK
    parameters: Mapping[str, Series] = {}
    """Those that belong to this tail alone."""


class Law(Protocol):
    def standard(self, tail: Tail) -> Standard: ...

    def shocks(self, row: int, draws: Draws) -> Series:
        """One fit's quantiles at the draws' levels."""


class FittedLaw:
    def __init__(self, errors: Distribution) -> None:
        self.errors = errors

    def standard(self, tail: Tail) -> Standard:
        errors = self.errors if tail.sign > 0 else self.errors.mirrored()
        return Standard(errors.quantile(tail.level), errors.shortfall(tail.level))

    def shocks(self, row: int, draws: Draws) -> Series:
        return draws.of_distribution(type(self.errors)(self.errors.skew[row], self.errors.shape[row]))


class EmpiricalLaw:
    def __init__(self, ordered: Sequence[Series]) -> None:
        self.ordered = ordered

    def standard(self, tail: Tail) -> Standard:
        var, es = np.transpose([empirical_tail(tail.mirrored(sample), tail.level) for sample in self.ordered])
        return Standard(var, es)

    def shocks(self, row: int, draws: Draws) -> Series:
        return draws.of_sample(self.ordered[row])


class _ParetoTail(NamedTuple):
    threshold: Series
    share: Series
    """Of the sample that lies below it."""
    fits: ParetoFits

    @classmethod
    def below(cls, ordered: Sequence[Series]) -> "_ParetoTail":
        worst = [sample[: len(sample) // _ONE_IN + 1] for sample in ordered]
        share = np.array([len(sample) // _ONE_IN / len(sample) for sample in ordered])
        return cls(np.array([part[-1] for part in worst]), share, fit_pareto([part[-1] - part[:-1] for part in worst]))


class ParetoLaw(EmpiricalLaw):
    """The sample, with a generalised Pareto law in place of each outer tenth."""

    @cached_property
    def _left(self) -> _ParetoTail:
        return _ParetoTail.below(self.ordered)

    @cached_property
    def _right(self) -> _ParetoTail:
        return _ParetoTail.below([-sample[::-1] for sample in self.ordered])

    def standard(self, tail: Tail) -> Standard:
        threshold, share, fits = self._left if tail.sign > 0 else self._right
        excess = fits.excess(tail.level / share)
        parameters = {"threshold": tail.sign * threshold, "xi": fits.xi, "tail_scale": fits.scale}
        return Standard(threshold - excess, threshold - fits.mean_beyond(excess), fits.status, parameters)

    def shocks(self, row: int, draws: Draws) -> Series:
        shocks = super().shocks(row, draws)
        for sign, (threshold, share, fits) in [(1, self._left), (-1, self._right)]:
            outer = draws.levels[draws.levels < share[row]]
            excess = ParetoFits(*(field[row] for field in fits)).excess(outer / share[row])
            shocks[::sign][: len(outer)] = sign * (threshold[row] - excess)
        return shocks


SAMPLE_LAWS: dict[str, type[EmpiricalLaw]] = {"empirical": EmpiricalLaw, "evt": ParetoLaw}
"""The laws that are read off sorted standardised returns."""


def check_law(law: str, cell: Cell, axis: str) -> None:
    """`axis` gives the size of the law's sample."""
    if law != "evt":
        return
    if Tail.of(cell["quantile"]).level > 1 / _ONE_IN:
        raise Skip("a Pareto tail covers the outer tenth alone. Use a quantile of at most 0.1, or of at least 0.9")
    if cell[axis] < _ONE_IN * _LEAST_EXCESSES:
        raise Skip(
            f"{axis} {cell[axis]} leaves too few days for a Pareto tail. Use {_ONE_IN * _LEAST_EXCESSES} or more"
        )
