"""Bayesian model averaging (Liu and Maheu 2009): weights from the members' predictive likelihoods."""

from collections.abc import Sequence

import numpy as np

from volkernels.core.rolling import rolling_reduce
from volkernels.core.status import Status
from volkernels.regression.least_squares import rolling_least_squares
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.combinations.combination import WEIGHT_WINDOW, Combination, Pool, weight_window
from volsweep.models.family import Member
from volsweep.models.forms import Series

G_PRIOR = 1.0
"""Zellner's g. At 1 the belief that a member is unbiased weighs as much as the window, so that bias costs weight."""

_FEWEST_OUTCOMES = 3


class BayesianAverage(Combination):
    """Each member stands for a normal regression of the outcome on a constant and its forecast.

    The prior is conjugate, centred on an intercept of 0 and a slope of 1. A member's weight is its posterior
    probability given the last `weight_window` outcomes, or as many as are known: so it starts with its members.
    """

    def axes(self) -> tuple[Axis, ...]:
        return (WEIGHT_WINDOW,)

    def cost(self, cells: Sequence[Cell]) -> float:
        return 5e-7 * len(self.members) * len(cells)

    def combine(self, panel: Panel, cell: Cell, members: Sequence[Member], span: range) -> Forecasts:
        from scipy.special import softmax

        pool = Pool.of(panel, cell, members)
        sample, window = pool.sample(), weight_window(cell)
        rows = np.flatnonzero(sample.usable_rows)
        origins = pool.origins[(pool.origins >= span.start) & (pool.origins < span.stop)]
        known = np.searchsorted(rows, origins - cell["horizon"], side="right")
        evidence = [_log_evidence(forecast, sample.y[rows], window)[known] for forecast in sample.x[rows].T]
        too_few = known < _FEWEST_OUTCOMES
        weights = softmax(np.where(too_few[:, None], 0, np.column_stack(evidence)), axis=1)
        return pool.averaged(origins, weights, np.where(too_few, Status.EQUAL_WEIGHTS, Status.OK))


def _log_evidence(forecast: Series, outcomes: Series, window: int) -> Series:
    """For each count of known outcomes from 0, the sum of the last `window` log predictive densities.

    That is the log marginal likelihood (Zellner 1986), less a term that all members share.
    """
    # Rows of zeros add nothing to a regression, so they make the early, shorter windows as long as the rest.
    x = np.pad(np.column_stack([np.ones(len(forecast)), forecast]), ((window, 0), (0, 0)))
    errors = np.pad(outcomes - forecast, (window, 0))
    fits = rolling_least_squares(x, errors, window)
    size = np.minimum(np.arange(len(forecast) + 1), window)
    rank = np.where(fits.status == Status.COLLINEAR, 1, 2)
    squares = rolling_reduce(np.add, errors**2, window) + G_PRIOR * fits.residual_variance * (window - rank)
    return np.asarray(-size / 2 * np.log(np.maximum(squares, np.finfo(float).tiny)) - rank / 2 * np.log1p(G_PRIOR))
