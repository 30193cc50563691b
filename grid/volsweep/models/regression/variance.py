"""Direct regressions of future variance on named regressors: the HAR family (Corsi 2009) and its extensions."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from volsweep.data.panel import Panel
from volsweep.models.axes import ESTIMATOR, FORM, REFIT_EVERY, SCHEME, WINDOW, Axis
from volsweep.models.cell import Cell
from volsweep.models.regression.direct import DirectRegression, Terms
from volsweep.models.regressors import design_matrix, regressor_axes
from volsweep.models.rules.repairs import INSANITY_FILTER
from volsweep.models.sample import Sample, direct_target


class Regression(DirectRegression):
    """On a constant and `regressors`."""

    version: ClassVar[int] = 2

    def axes(self) -> tuple[Axis, ...]:
        return (WINDOW, SCHEME, ESTIMATOR, FORM, REFIT_EVERY, INSANITY_FILTER, *regressor_axes(self.regressors))

    def cost(self, cells: Sequence[Cell]) -> float:
        weighted = {
            cell["window"] if cell["scheme"] == "rolling" else 2500 for cell in cells if cell["estimator"] == "wls"
        }
        return float((len(self.regressors) + 2) ** 2 * (4e-9 * len(cells) + 6e-11 * sum(weighted)))

    def terms(self, panel: Panel, cell: Cell) -> Terms:
        design = design_matrix(self.regressors, panel, cell["form"], cell.get("jumps"))
        return Terms(("const", *design.names), np.vstack([np.ones(len(panel)), design.values.T]))

    def sample(self, panel: Panel, cell: Cell) -> Sample:
        return Sample.of(self.terms(panel, cell).values.T, direct_target(panel, cell, cell["form"]), cell)
