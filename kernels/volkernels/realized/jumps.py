"""Jump tests on daily measures, and the split of realized variance into its continuous and jump parts.

These are a few operations a day, so they stay in NumPy and compile nothing.
"""

from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

JUMP_MEASURES = {
    "medrv_test": ("rv", "medrv", "medrq", "n_returns"),
    "bipower_test": ("rv", "bv", "tq", "n_returns"),
    "untested": ("rv", "medrv"),
}
"""The daily measures that each method needs: the variance, a jump-robust variance, and what its test takes."""


class JumpSplit(NamedTuple):
    cc: NDArray[np.float64]
    jc: NDArray[np.float64]


def medrv_statistic(rv: ArrayLike, medrv: ArrayLike, medrq: ArrayLike, n_returns: ArrayLike) -> NDArray[np.float64]:
    """The ratio statistic of Andersen, Dobrev and Schaumburg (2012): standard normal on a day without jumps."""
    return _ratio_statistic(rv, medrv, medrq, n_returns, 0.96)


def bipower_statistic(rv: ArrayLike, bv: ArrayLike, tq: ArrayLike, n_returns: ArrayLike) -> NDArray[np.float64]:
    """The ratio statistic of Huang and Tauchen (2005): standard normal on a day without jumps."""
    return _ratio_statistic(rv, bv, tq, n_returns, np.pi**2 / 4 + np.pi - 5)


_TESTS = {"medrv_test": (medrv_statistic, 0.05), "bipower_test": (bipower_statistic, 0.001)}


def split_jumps(measures: Mapping[str, ArrayLike], method: str = "medrv_test", size: float | None = None) -> JumpSplit:
    """Each day's continuous and jump variation, from the measures that `JUMP_MEASURES[method]` names.

    `size` is the test's one-sided level: by default 5% for `medrv_test` and 0.1% for `bipower_test`.
    A day that lacks one of the measures gives NaN.
    """
    if method not in JUMP_MEASURES:
        raise ValueError(f"method must be one of {', '.join(JUMP_MEASURES)}, not {method!r}")
    if lacking := [name for name in JUMP_MEASURES[method] if name not in measures]:
        raise ValueError(f"{method} needs the measures {', '.join(lacking)}")
    if size is not None and not 0 < size < 0.5:
        raise ValueError(f"size must lie between 0 and 0.5, not {size}")
    rv, robust, *others = (np.asarray(measures[name], np.float64) for name in JUMP_MEASURES[method])
    if method == "untested":
        return JumpSplit(robust, np.maximum(rv - robust, 0))
    test, usual_size = _TESTS[method]
    statistic = test(rv, robust, *others)
    jumped = statistic > NormalDist().inv_cdf(1 - (size or usual_size))
    cc = np.where(np.isnan(statistic), np.nan, np.where(jumped, robust, rv))
    return JumpSplit(cc, rv - cc)


def _ratio_statistic(
    rv: ArrayLike, robust: ArrayLike, quarticity: ArrayLike, n_returns: ArrayLike, variance: float
) -> NDArray[np.float64]:
    rv, robust, quarticity, n_returns = (np.asarray(x, np.float64) for x in (rv, robust, quarticity, n_returns))
    # A day without moves has no jump, and a day with one move has a robust variance of zero: neither is 0/0.
    share = (rv - robust) / np.where(rv == 0, np.inf, rv)
    ratio = quarticity / np.where(robust == 0, np.inf, robust**2)
    # Under five returns may give no quarticity. The ratio then takes its floor, as under constant volatility.
    ratio = np.where(np.isnan(quarticity) & (n_returns < 5), 1, ratio)
    return np.sqrt(n_returns) * share / np.sqrt(variance * np.maximum(1, ratio))
