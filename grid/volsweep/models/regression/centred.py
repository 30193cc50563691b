"""Regressions on deviations from the past mean, with no constant (Bollerslev, Hood, Huss and Pedersen 2018)."""

from collections.abc import Sequence

import numpy as np

from volsweep.data.panel import Panel
from volsweep.models.axes import FORM, REFIT_EVERY, SCHEME, WINDOW, Axis
from volsweep.models.cell import Cell
from volsweep.models.forms import Series, mean_in_form
from volsweep.models.regression.direct import DirectRegression, Terms
from volsweep.models.regressors import design_matrix, regressor_axes, warm_up
from volsweep.models.rules.repairs import INSANITY_FILTER
from volsweep.models.sample import days_to_learn, latest_target

_LINEAR = ("variance", "volatility")
"""In these forms, means of `rv` over any span have the same expectation, and so share one centre."""


class CentredRegression(DirectRegression):
    """The target and each of `regressors`, less its mean over all the days up to the row's."""

    def axes(self) -> tuple[Axis, ...]:
        return (WINDOW, SCHEME, FORM, REFIT_EVERY, INSANITY_FILTER, *regressor_axes(self.regressors))

    def days_needed(self, cell: Cell) -> int:
        first_target = cell["horizon"] - 1 if cell["aggregate"] == "mean" and cell["form"] not in _LINEAR else 0
        return int(max(warm_up(self.regressors), first_target) + days_to_learn(cell["window"], cell))

    def cost(self, cells: Sequence[Cell]) -> float:
        return 6e-9 * (len(self.regressors) + 2) ** 2 * len(cells)

    def terms(self, panel: Panel, cell: Cell) -> Terms:
        design = design_matrix(self.regressors, panel, cell["form"], cell.get("jumps"))
        shared = self.centre(panel, cell) if cell["form"] in _LINEAR else None
        centres = [
            shared if shared is not None and name.rpartition("_")[0] == "rv" else _past_mean(values)
            for name, values in zip(design.names, design.values.T, strict=True)
        ]
        return Terms(design.names, design.values.T - centres)

    def centre(self, panel: Panel, cell: Cell) -> Series:
        form = cell["form"]
        return _past_mean(mean_in_form(panel["rv"], 1, form) if form in _LINEAR else latest_target(panel, cell, form))


def _past_mean(values: Series) -> Series:
    present = np.isfinite(values)
    days = np.cumsum(present)
    return np.cumsum(np.where(present, values, 0)) / np.where(days > 0, days, np.nan)
