"""Standard errors of means that allow for serial correlation (Newey and West 1987), and normal p-values."""

import math
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray

from volsweep.evaluation.group import Group
from volsweep.evaluation.overlap import overlap
from volsweep.models.axes import auto_or_whole

Lags = Annotated[int | Literal["auto"], auto_or_whole(0)]


def lags_for(group: Group, lags: Lags, dates: int) -> int:
    """Bartlett's weights shrink the covariances of overlapping targets, so `auto` reaches twice as far as they do.

    Lags as long as the sample would shrink any error towards zero, so they stop at a third of it.
    """
    wanted = max(int(4 * (dates / 100) ** (2 / 9)), 2 * overlap(group)) if lags == "auto" else lags
    return min(wanted, dates // 3)


def error_terms(series: NDArray[np.float64], lags: int) -> NDArray[np.float64]:
    """Terms along the last axis whose inner products are the covariances of the means of `series`.

    Bartlett's weights count the windows of `lags` + 1 days that hold both of two days, so the terms are window sums.
    """
    days = series.shape[-1]
    running = np.zeros((*series.shape[:-1], days + 2 * lags + 1))
    np.cumsum(series - series.mean(axis=-1, keepdims=True), axis=-1, out=running[..., lags + 1 : lags + 1 + days])
    return (running[..., lags + 1 :] - running[..., : days + lags]) / (days * math.sqrt(lags + 1))


def mean_error(series: NDArray[np.float64], lags: int) -> NDArray[np.float64]:
    """The standard error of the mean along the last axis."""
    terms = error_terms(series, lags)
    return np.sqrt(np.vecdot(terms, terms))


def t_ratio(mean: NDArray[np.float64], error: NDArray[np.float64]) -> NDArray[np.float64]:
    """Zero where the mean is zero, and huge but finite for a series that never varies."""
    return mean / np.maximum(error, 1e-15 * np.abs(mean) + np.finfo(np.float64).tiny)


def normal_below(statistic: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in statistic])
