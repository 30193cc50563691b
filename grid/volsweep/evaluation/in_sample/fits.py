"""Variance models fitted once, to the whole sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from volkernels.core.rolling import smallest_positive
from volkernels.core.status import Status
from volkernels.regression.least_squares import fitted_value_weights, least_squares
from volsweep.data.panel import Panel
from volsweep.models.cell import Cell
from volsweep.models.combinations.combination import scaled, unscaled
from volsweep.models.combinations.state_dependent import StateDependent
from volsweep.models.forms import Series, to_variance
from volsweep.models.regression.scaled_implied import ScaledImplied
from volsweep.models.regression.variance import Regression
from volsweep.models.regressors import centred_design
from volsweep.models.sample import Sample
from volsweep.models.targets import outcomes

_STEP = 1e-6
_SPARE_ROWS = 3


class NoFit(Exception):
    """The message is the status that the table shows."""


@dataclass(frozen=True, eq=False)
class FullFit:
    """A least-squares fit. In `x` and `residuals`, each row is multiplied by the root of its weight."""

    terms: tuple[str, ...]
    estimates: Series
    free: NDArray[np.bool_]
    """False for a term that was left out or that lies on a bound: it has no standard error."""
    x: NDArray[np.float64]
    """The derivatives of the fitted values in the terms, which for a regression are its regressors."""
    residuals: Series
    total_squares: float
    fitted: Series
    """By origin, as a variance, with NaN outside the sample."""
    status: Status = Status.OK
    vif: Series | float = np.nan


def regression_fit(family: Regression, panel: Panel, cell: Cell) -> FullFit:
    sample, form = family.sample(panel, cell), cell["form"]
    rows = _enough(sample, sample.x.shape[1])
    design = centred_design(family.regressors, panel, rows, form, cell.get("jumps"))
    x, y = design.with_constant(), sample.y[rows]
    weights = fitted_value_weights(x, y, form == "log") if cell["estimator"] == "wls" else np.ones(len(y))
    root = np.sqrt(weights)
    estimates, _, kept = least_squares(x * root[:, None], y * root)
    fitted = x @ estimates
    if form == "log":
        variances = to_variance(fitted, form, least_squares(x, y)[1] / (len(y) - kept.sum()))
    else:
        variances = to_variance(np.where(fitted > 0, fitted, smallest_positive(y, len(y), expanding=True)), form)
    return FullFit(
        terms=("constant", *design.names),
        estimates=estimates,
        free=kept,
        x=x * root[:, None],
        residuals=(y - fitted) * root,
        total_squares=_total_squares(y, weights),
        fitted=_by_origin(variances, rows),
        status=Status.OK if kept.all() else Status.COLLINEAR,
        vif=_inflation_factors(x, kept),
    )


def ratio_fit(family: ScaledImplied, panel: Panel, cell: Cell) -> FullFit:
    """The ratio of sums is the slope of a regression through the origin that weights each row by 1 / implied."""
    sample = family.sample(panel, cell)
    rows = _enough(sample, 1)
    implied, y = sample.x[rows, 0], sample.y[rows]
    ratio, root = y.sum() / implied.sum(), np.sqrt(implied)
    return FullFit(
        terms=family.inputs(panel, cell)[1:],
        estimates=np.array([ratio]),
        free=np.ones(1, bool),
        x=root[:, None],
        residuals=(y - ratio * implied) / root,
        total_squares=_total_squares(y, 1 / implied),
        fitted=_by_origin(to_variance(ratio * implied, family.form(cell)), rows),
    )


def combination_fit(family: StateDependent, panel: Panel, cell: Cell, members: Sequence[Series]) -> FullFit:
    """`members` holds each member's variances by origin."""
    states = family.states(panel, cell)
    sample = Sample.of(scaled(np.column_stack(members), cell), scaled(outcomes(panel, cell), cell), cell)
    rows = _enough(sample.needing(states), len(members))
    forecasts, y, states = sample.x[rows], sample.y[rows], states[rows]
    fits = family.fit(forecasts, y, states, len(y), np.zeros(1, np.int64))

    def fitted(parameters: Series) -> Series:
        weights = family.weights(fits._replace(parameters=parameters[None]), forecasts, states)
        return np.asarray((weights * forecasts).sum(axis=1))

    (parameters,) = fits.parameters
    x, free = _derivatives(fitted, parameters), fits.interior[0]
    if free.any():
        free[free] = least_squares(x[:, free], y)[2]
    units = family.parameter_units(float(fits.scale[0]))
    return FullFit(
        terms=tuple(units),
        estimates=parameters / [*units.values()],
        free=free,
        x=x * [*units.values()],
        residuals=y - fitted(parameters),
        total_squares=len(y) * y.var(),
        fitted=_by_origin(unscaled(fitted(parameters), cell), rows),
        status=Status(fits.status[0]),
    )


def _enough(sample: Sample, terms: int) -> NDArray[np.bool_]:
    rows = sample.usable_rows
    if rows.sum() < terms + _SPARE_ROWS:
        raise NoFit("too_few_dates")
    if np.ptp(sample.y[rows]) == 0:
        raise NoFit(Status.CONSTANT_WINDOW.label)
    return rows


def _total_squares(y: Series, weights: Series) -> float:
    return float(weights @ (y - np.average(y, weights=weights)) ** 2)


def _by_origin(values: Series, rows: NDArray[np.bool_]) -> Series:
    spread = np.full(len(rows), np.nan)
    spread[rows] = values
    return spread


def _inflation_factors(x: NDArray[np.float64], kept: NDArray[np.bool_]) -> Series:
    """1 / (1 - R2) of each regressor on the others, unweighted. The constant has none."""
    factors, varying = np.full(len(kept), np.nan), np.flatnonzero(kept)[1:]
    if len(varying):
        factors[varying] = np.diag(np.linalg.inv(np.atleast_2d(np.corrcoef(x[:, varying].T))))
    return factors


def _derivatives(function: Callable[[Series], Series], point: Series) -> NDArray[np.float64]:
    steps = _STEP * np.eye(len(point))
    return np.column_stack([(function(point + step) - function(point - step)) / (2 * _STEP) for step in steps])
