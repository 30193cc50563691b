"""The equally weighted mean."""

from collections.abc import Sequence
from typing import ClassVar

from volkernels.core.status import Status
from volsweep.data.panel import Panel
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.combinations.combination import Combination, Pool
from volsweep.models.family import Member


class Mean(Combination):
    """For `var_es`, the mean of the VaRs and the mean of the ESs."""

    targets: ClassVar[tuple[str, ...]] = ("variance", "var_es", "implied")

    def cost(self, cells: Sequence[Cell]) -> float:
        return 3e-8 * len(self.members) * len(cells)

    def combine(self, panel: Panel, cell: Cell, members: Sequence[Member], span: range) -> Forecasts:
        pool = Pool.of(panel, cell, members)
        return pool.equally(pool.origins, Status.OK).within(span)
