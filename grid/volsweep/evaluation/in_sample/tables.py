"""The tables of fits to the whole sample: coefficients with their errors, goodness of fit, and losses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from volsweep.evaluation.group import Group, on_scale
from volsweep.evaluation.in_sample.fits import FullFit, NoFit, combination_fit, ratio_fit, regression_fit
from volsweep.evaluation.in_sample.hac import Covariance, classical_covariance, hac_covariance
from volsweep.evaluation.losses import loss_values, mean_loss
from volsweep.evaluation.rivals import NO_RIVAL, counterpart
from volsweep.evaluation.scoring import Scoring
from volsweep.evaluation.whole_sample import WholeSample
from volsweep.models.combinations.state_dependent import StateDependent
from volsweep.models.forms import Series
from volsweep.models.regression.scaled_implied import ScaledImplied
from volsweep.models.regression.variance import Regression
from volsweep.models.targets import outcomes

_FITTED = (Regression, ScaledImplied, StateDependent)
_EXACT = 1e-20
"""A fit that leaves less than this share of the target's variation unexplained has no errors to speak of."""
_FIT_COLUMNS = ("cell", "n", "r2", "adj_r2", "residual_variance", "max_vif", "bandwidth", "status")


class InSample(WholeSample):
    targets = ("variance",)
    families = _FITTED
    refusal = (
        "evaluate.analyses.in_sample.models: {model} has no in-sample table. "
        "Name regressions, iv_scaled, sba or similarity"
    )

    errors: Literal["hac", "classical"] = "hac"
    prewhite: bool = True

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        summaries, coefficients, fitted = [], [], {}
        for rows in self.alike(group):
            names = [group.cells[row].name for row in rows]
            try:
                fit = _full_fit(group, rows[0], scoring.scale)
            except NoFit as reason:
                summaries += [{"cell": name, "n": 0, "status": str(reason)} for name in names]
                continue
            covariance = self._covariance(fit)
            summary, columns = _summary(fit, covariance), _coefficients(fit, covariance)
            summaries += [{"cell": name, **summary} for name in names]
            coefficients += [{"cell": name, **term} for name in names for term in columns]
            fitted[tuple(names)] = fit.fitted
        tables = {
            "in_sample": pd.DataFrame(summaries, columns=_FIT_COLUMNS),
            "in_sample_coefficients": pd.DataFrame(coefficients),
            "in_sample_losses": pd.DataFrame(_losses(group, scoring, fitted)),
        }
        return {name: table for name, table in tables.items() if len(table)}

    def _covariance(self, fit: FullFit) -> Covariance:
        x = fit.x[:, fit.free]
        if not fit.free.any() or fit.residuals @ fit.residuals <= _EXACT * fit.total_squares:
            return Covariance(np.full((x.shape[1],) * 2, np.nan), np.nan)
        if self.errors == "classical":
            return classical_covariance(x, fit.residuals)
        return hac_covariance(x, fit.residuals, fit.terms[0] == "constant", self.prewhite)


def _full_fit(group: Group, row: int, scale: str) -> FullFit:
    family, cell = group.families[row], group.cells[row]
    if isinstance(family, Regression):
        return regression_fit(family, group.panel, cell)
    if isinstance(family, ScaledImplied):
        return ratio_fit(family, group.panel, cell)
    assert isinstance(family, StateDependent)
    members = [_member_values(group, member, scale) for member in _member_rows(group, row)]
    return combination_fit(family, group.panel, cell, members)


def _member_rows(group: Group, row: int) -> Iterator[int]:
    for model, pins in group.families[row].member_models():
        pinned = [all(cell.get(axis) == value for axis, value in pins.items()) for cell in group.cells]
        member = counterpart(replace(group, ranked=group.ranked & pinned), row, model)
        if member == NO_RIVAL:
            raise NoFit("members_not_in_grid")
        yield member


def _member_values(group: Group, row: int, scale: str) -> Series:
    """A member's fitted variances by origin, or its forecasts where it has no fit to the whole sample."""
    if isinstance(group.families[row], _FITTED):
        return _full_fit(group, row, scale).fitted
    values = np.full(len(group.panel), np.nan)
    values[group.origins] = group.forecast[row] ** (2 if scale == "volatility" else 1)
    return values


def _summary(fit: FullFit, covariance: Covariance) -> dict[str, Any]:
    rows, squares = len(fit.residuals), fit.residuals @ fit.residuals
    variance = squares / (rows - fit.free.sum())
    return {
        "n": rows,
        "r2": 1 - squares / fit.total_squares,
        "adj_r2": 1 - variance / (fit.total_squares / (rows - 1)),
        "residual_variance": variance,
        "max_vif": np.fmax.reduce(fit.vif, axis=None),
        "bandwidth": covariance.bandwidth,
        "status": fit.status.label,
    }


def _coefficients(fit: FullFit, covariance: Covariance) -> list[dict[str, Any]]:
    from scipy.special import stdtr

    se = np.full(len(fit.terms), np.nan)
    se[fit.free] = np.sqrt(np.diag(covariance.matrix))
    statistic = fit.estimates / se
    columns = {
        "term": fit.terms,
        "estimate": fit.estimates,
        "se": se,
        "statistic": statistic,
        "p_value": 2 * stdtr(len(fit.residuals) - fit.free.sum(), -np.abs(statistic)),
        "vif": np.broadcast_to(fit.vif, se.shape),
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _losses(group: Group, scoring: Scoring, fitted: dict[tuple[str, ...], Series]) -> list[dict[str, Any]]:
    """The losses of the fitted values, on the origins that all fits share."""
    if not fitted:
        return []
    values = np.array([outcomes(group.panel, group.cells[0]), *fitted.values()])
    actual, *forecasts = on_scale(values[:, np.isfinite(values).all(axis=0)], group.target, scoring.scale)
    return [
        {"cell": name, "loss": loss, "value": value, "n": len(actual)}
        for loss in scoring.losses
        for names, value in zip(fitted, mean_loss(loss, loss_values(loss, actual, forecasts).values), strict=True)
        for name in names
    ]
