"""Weights from a regression of outcomes on the members' past forecasts (Granger and Ramanathan 1984)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from volkernels.core.status import Status
from volkernels.regression.least_squares import LeastSquaresFits, rolling_least_squares
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.combinations.combination import WEIGHT_WINDOW, Combination, Pool, weight_window
from volsweep.models.family import Member, Skip
from volsweep.models.forms import Series
from volsweep.models.rules.repairs import repaired
from volsweep.models.sample import days_to_learn

VARIANT = Axis(
    "gr_variant",
    Literal["intercept", "no_intercept", "sum_to_one"],
    "intercept",
    "Granger-Ramanathan weights: free with an intercept, free without one, or summing to one without one",
)


class GrangerRamanathan(Combination):
    warm_up: Literal["none", "equal_weights"] = "none"
    """What is forecast until `weight_window` outcomes are known: nothing, or the members' mean with a status."""

    def axes(self) -> tuple[Axis, ...]:
        return (VARIANT, WEIGHT_WINDOW)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        if weight_window(cell) <= len(self.members) + 1:
            raise Skip(f"weight_window: {weight_window(cell)} is too short to weigh {len(self.members)} members")
        return super().inputs(panel, cell)

    def days_needed(self, cell: Cell) -> int:
        return days_to_learn(weight_window(cell), cell) if self.warm_up == "none" else 1

    def cost(self, cells: Sequence[Cell]) -> float:
        return 7e-7 * len(cells)

    def combine(self, panel: Panel, cell: Cell, members: Sequence[Member], span: range) -> Forecasts:
        pool = Pool.of(panel, cell, members)
        learnt = self._learnt(pool, span)
        if self.warm_up == "none":
            return learnt
        early = pool.equally(pool.origins, Status.EQUAL_WEIGHTS).within(span)
        early = early.take(early.origins < (learnt.origins[0] if len(learnt) else span.stop))
        return Forecasts.joined([_with_coefficients(early, np.zeros(len(early)), cell), learnt])

    def _learnt(self, pool: Pool, span: range) -> Forecasts:
        sample = pool.sample()
        stretch = pool.stretch(sample, weight_window(pool.cell), span)
        if stretch is None:
            return Forecasts.empty()
        rows, window, _, origins, fit = stretch
        fits = _regressions(sample.x[rows], sample.y[rows], window, pool.cell["gr_variant"])
        intercept, weights = fits.coefficients[fit, 0], fits.coefficients[fit, 1:]
        forecast = intercept + np.einsum("om,om->o", weights, sample.x[origins])
        forecast, status = repaired(forecast, fits.status[fit], sample.y, stretch)
        return _with_coefficients(pool.finished(origins, forecast, weights, status), intercept, pool.cell)


def _regressions(forecasts: Series, outcomes: Series, window: int, variant: str) -> LeastSquaresFits:
    """Fits whose coefficients are an intercept, zero where the variant has none, and the members' weights."""
    # Members are highly correlated, and their differences from the first one are far less so.
    first, differences = forecasts[:, 0], forecasts[:, 1:] - forecasts[:, :1]
    leading = {"intercept": [np.ones(len(first)), first], "no_intercept": [first], "sum_to_one": []}[variant]
    fits = rolling_least_squares(np.column_stack([*leading, differences]), outcomes - first, window)
    coefficients = np.pad(fits.coefficients, ((0, 0), (2 - len(leading), 0)))
    coefficients[:, 1] += 1 - coefficients[:, 2:].sum(axis=1)
    return fits._replace(coefficients=coefficients)


def _with_coefficients(forecasts: Forecasts, intercept: Series, cell: Cell) -> Forecasts:
    weights = forecasts.weights
    if cell["gr_variant"] != "intercept":
        return replace(forecasts, parameters=weights)
    return replace(forecasts, weights={"intercept": intercept, **weights}, parameters={"const": intercept, **weights})
