"""The losses that a study can name, and what is done on the days that a formula cannot take."""

import re
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkernels.inference import losses as kernels
from volsweep.evaluation.group import Group
from volsweep.foundation.errors import InputError, suggestion
from volsweep.models.rules.tail import Tail

_POINT_LOSSES = ("mse", "rmse", "mae", "qlike", "patton(b)")
LOSSES = {"variance": _POINT_LOSSES, "implied": _POINT_LOSSES, "var_es": ("fz0", "fzg", "al", "pinball")}

_ES_LOSSES = ("fz0", "fzg", "al")

_NEGLIGIBLE = 1e-12
"""A forecast that is this small a share of the outcomes is zero but for rounding."""
_SHALLOWEST_ES = 0.1
"""An ES of the wrong sign is scored as this share of the mean absolute return."""
_LARGEST_LOSS = 1e100
"""Losses stop here, so that their variances do not overflow."""


class Losses(NamedTuple):
    values: NDArray[np.float64]
    adjusted: NDArray[np.bool_]
    """Where an outcome or a forecast had to be moved to give a finite loss."""


class _Posed(NamedTuple):
    request: kernels.Request
    adjusted: NDArray[np.bool_] | bool


class LeftTail(NamedTuple):
    """Returns and forecasts, negated if they were of the right tail."""

    returns: NDArray[np.float64]
    var: NDArray[np.float64]
    es: NDArray[np.float64]
    level: float
    sign: int
    """What the values were multiplied by, and what turns them back."""

    @classmethod
    def mirrored(cls, returns: ArrayLike, var: ArrayLike, es: ArrayLike | None, quantile: float | None) -> "LeftTail":
        if es is None or quantile is None:
            raise ValueError("a tail forecast needs es and quantile")
        sign, level = Tail.of(quantile)
        given = [np.asarray(values, np.float64) for values in (returns, var, es)]
        signed = given if sign > 0 else [-values for values in given]
        return cls(signed[0], signed[1], signed[2], level, sign)

    @classmethod
    def of(cls, group: Group) -> "LeftTail":
        return cls.mirrored(group.actual, group.forecast, group.es, group.key.quantile)


def loss_name(name: str, target: str) -> str:
    """`name` as the outputs spell it, or the reason why `target` cannot be scored by it."""
    b = _patton_parameter(name)
    if name == "patton(b)" or (b is None and name.lower().startswith("patton")):
        raise InputError(f"{name} needs a number from -10 to 10 in brackets, as patton(-1).")
    family = name if b is None else "patton(b)"
    if family in LOSSES[target]:
        return name if b is None else f"patton({b + 0:g})"
    if any(family in names for names in LOSSES.values()):
        raise InputError(f"{name} does not suit the target {target}. Choose from: {', '.join(LOSSES[target])}.")
    raise InputError(f"unknown loss {name}. {suggestion(name, LOSSES[target])}")


def _patton_parameter(name: str) -> float | None:
    found = re.fullmatch(r"patton\(\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*\)", name)
    return float(found[1]) if found and abs(float(found[1])) <= 10 else None


def daily_losses(group: Group, loss: str) -> NDArray[np.float64]:
    """A row for each cell and a column for each origin. For `rmse` these are the squared errors."""
    return group_losses(group, loss).values


def group_losses(group: Group, loss: str) -> Losses:
    """Kept with the group, so they are read-only. A cell without an ES has NaN under a loss that needs one."""
    keep_losses([group], [loss])
    return cast(Losses, group.memo["losses", loss])


def keep_losses(groups: Sequence[Group], losses: Sequence[str]) -> None:
    """Compute together the daily losses that the groups do not yet hold."""
    wanted = [(group, loss) for group in groups for loss in losses if ("losses", loss) not in group.memo]
    posed = [_of_group(group, loss) for group, loss in wanted]
    for (group, loss), found in zip(wanted, _answered(posed), strict=True):
        found.values.flags.writeable = False
        group.memo["losses", loss] = found


def _of_group(group: Group, loss: str) -> _Posed:
    actual, forecast, es = group.actual, group.forecast, group.es
    if loss == "fzg" and es is not None and group.panel.additive and len(actual) and (unit := actual.std()):
        # It weighs the ES by exp(ES), which is zero for a P&L in money.
        actual, forecast, es = actual / unit, forecast / unit, es / unit
    return _posed(loss, actual, forecast, es, group.key.quantile)


def scored_by(group: Group, loss: str) -> NDArray[np.bool_]:
    """The cells that have a value under `loss`."""
    return group.has_es | (loss not in _ES_LOSSES)


def ranked_by(group: Group, loss: str) -> NDArray[np.bool_]:
    """The cells that compete under `loss`."""
    return group.ranked & scored_by(group, loss)


def mean_loss(loss: str, daily: NDArray[np.float64]) -> NDArray[np.float64]:
    """The leaderboard's value from daily losses along the last axis; NaN when there are none."""
    if daily.shape[-1] == 0:
        return np.full(daily.shape[:-1], np.nan)
    return np.sqrt(daily.mean(axis=-1)) if loss == "rmse" else daily.mean(axis=-1)


def loss_values(
    loss: str, actual: ArrayLike, forecast: ArrayLike, es: ArrayLike | None = None, quantile: float | None = None
) -> Losses:
    """The daily losses of one forecast or of a row for each, in the units and signs of `forecasts.parquet`."""
    return _answered([_posed(loss, actual, forecast, es, quantile)])[0]


def _posed(loss: str, actual: ArrayLike, forecast: ArrayLike, es: ArrayLike | None, quantile: float | None) -> _Posed:
    actual, forecast = np.asarray(actual, np.float64), np.asarray(forecast, np.float64)
    loss = loss_name(loss, "var_es" if quantile is not None or loss in LOSSES["var_es"] else "variance")
    if loss in LOSSES["var_es"]:
        return _tail_loss(loss, LeftTail.mirrored(actual, forecast, es, quantile))
    if (b := -2.0 if loss == "qlike" else _patton_parameter(loss)) is not None:
        return _patton_loss(actual, forecast, b)
    return _Posed((kernels.absolute_error if loss == "mae" else kernels.squared_error)(actual, forecast), False)


def _answered(posed: Sequence[_Posed]) -> list[Losses]:
    found = []
    for (request, moved), values in zip(posed, kernels.computed([each.request for each in posed]), strict=True):
        adjusted = np.broadcast_to(moved, values.shape)
        if not values.max(initial=0) <= _LARGEST_LOSS:
            # A day without an outcome, such as a live forecast, keeps its NaN.
            overflowed = ~(values <= _LARGEST_LOSS)
            for argument in request.arguments:
                overflowed &= np.isfinite(argument)
            values[overflowed] = _LARGEST_LOSS
            adjusted = adjusted | overflowed
        found.append(Losses(values, adjusted))
    return found


def _patton_loss(actual: NDArray[np.float64], forecast: NDArray[np.float64], b: float) -> _Posed:
    positive = actual[actual > 0]
    smallest = positive.min() if positive.size else 1.0
    floored, adjusted = forecast <= _NEGLIGIBLE * smallest, actual <= 0 if b <= -2 else actual < 0
    if floored.any():
        forecast, adjusted = np.where(floored, smallest, forecast), adjusted | floored
    return _Posed(kernels.patton(np.maximum(actual, 0), forecast, b, zero_as=smallest), adjusted)


def _tail_loss(loss: str, tail: LeftTail) -> _Posed:
    returns, var, es, level, _ = tail
    if loss not in ("fz0", "al"):
        request = kernels.pinball(returns, var, level) if loss == "pinball" else kernels.fzg(returns, var, es, level)
        return _Posed(request, False)
    usual = np.nanmean(np.abs(returns)) if np.any(np.abs(returns) > 0) else 1.0
    wrong_sign = es >= -_NEGLIGIBLE * usual
    if wrong_sign.any():
        # The VaR moves too: a positive VaR over an ES near zero would earn a large reward on a day without a hit.
        es = np.where(wrong_sign, -_SHALLOWEST_ES * usual, es)
        var = np.where(wrong_sign, es, var)
    return _Posed((kernels.fz0 if loss == "fz0" else kernels.asymmetric_laplace)(returns, var, es, level), wrong_sign)
