"""Tests of left-tail forecasts whose targets share no day. Each takes a row for each cell and gives its p-value."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

DYNAMIC_LAGS = 4
_YELLOW, _RED = 0.95, 0.9999
_SINGULAR = 1e-10


def kupiec(hits: NDArray[np.bool_], level: float) -> NDArray[np.float64]:
    """Are hits as frequent as `level` says? Kupiec (1995)."""
    return _chi_square_tail(_coverage_ratio(hits, level), 1)


def independence(hits: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Is a hit as likely after a hit as after a calm day? Christoffersen (1998)."""
    return _chi_square_tail(_independence_ratio(hits), 1)


def christoffersen(hits: NDArray[np.bool_], level: float) -> NDArray[np.float64]:
    """Both at once: conditional coverage."""
    return _chi_square_tail(_coverage_ratio(hits, level) + _independence_ratio(hits), 2)


def dynamic_quantile(hits: NDArray[np.bool_], var: NDArray[np.float64], level: float) -> NDArray[np.float64]:
    """Do a constant, the latest hits and the VaR predict the next hit? Engle and Manganelli (2004).

    A regressor that never varies, such as the past hits where there are none, costs no degree of freedom.
    """
    runs = sliding_window_view(hits - level, DYNAMIC_LAGS + 1, axis=1).swapaxes(1, 2)
    current = var[:, None, DYNAMIC_LAGS:]
    spread = current.std(axis=2, keepdims=True)
    varies = spread > _SINGULAR * np.abs(current).max(axis=2, keepdims=True)
    standardised = (current - current.mean(axis=2, keepdims=True)) / np.where(varies, spread, np.inf)
    x = np.concatenate([np.ones_like(current), runs[:, :-1], standardised], axis=1)
    explained, rank = _explained(x, runs[:, -1])
    return _chi_square_tail(explained / (level * (1 - level)), rank)


def nolde_ziegel(
    returns: NDArray[np.float64], var: NDArray[np.float64], es: NDArray[np.float64], level: float
) -> NDArray[np.float64]:
    """Are VaR and ES both right on average? The simple two-sided calibration test of Nolde and Ziegel (2017)."""
    errors = _identification(returns, var, es, level)
    size = np.abs(errors).max(axis=2, keepdims=True)
    return _chi_square_tail(*_explained(errors / np.where(size > 0, size, 1), np.ones(var.shape)))


def nolde_ziegel_adjusted(
    returns: NDArray[np.float64], var: NDArray[np.float64], es: NDArray[np.float64], level: float
) -> NDArray[np.float64]:
    """The same test, with the covariance that correct forecasts imply in place of the sample's.

    A sample with few or mild hits understates its own covariance just when its mean is far from zero, so the published
    test rejects too often. Here the sample supplies only the spread of the hits about their ES.
    """
    hits, gap, odds = returns < var, var - es, (1 - level) / level
    of_var, of_es = _identification(returns, var, es, level).mean(axis=2).T
    about_es = (hits * (es - returns) ** 2).sum(axis=1) / np.maximum(hits.sum(axis=1), 1)
    # The second mean less what the first one explains of it, which leaves two uncorrelated terms.
    residual, variance = of_es + gap.mean(axis=1) * of_var / level, odds * gap.var(axis=1) + about_es / level
    statistic = of_var**2 / (level * (1 - level)) + residual**2 / np.where(variance > 0, variance, np.inf)
    return _chi_square_tail(len(returns) * statistic, 2)


def traffic_light(hits: NDArray[np.bool_], level: float) -> NDArray[np.str_]:
    """The Basel zone of the number of hits, by its binomial probability. A sample without hits is always green."""
    from scipy.special import bdtr

    count = hits.sum(axis=1)
    probability = np.where(count > 0, bdtr(count, hits.shape[1], level), 0)
    return np.select([probability < _YELLOW, probability < _RED], ["green", "yellow"], "red")


def _identification(
    returns: NDArray[np.float64], var: NDArray[np.float64], es: NDArray[np.float64], level: float
) -> NDArray[np.float64]:
    """Two daily errors for each cell, whose means are zero where the VaR and the ES are right."""
    return np.stack([level - (returns < var), es - var + np.maximum(var - returns, 0) / level], axis=1)


def _coverage_ratio(hits: NDArray[np.bool_], level: float) -> NDArray[np.float64]:
    count, days = hits.sum(axis=1), hits.shape[1]
    return 2 * (_best_likelihood(count, days) - count * np.log(level) - (days - count) * np.log1p(-level))


def _independence_ratio(hits: NDArray[np.bool_]) -> NDArray[np.float64]:
    before, after = hits[:, :-1], hits[:, 1:]
    pairs, first, second, both = before.shape[1], before.sum(axis=1), after.sum(axis=1), (before & after).sum(axis=1)
    markov = _best_likelihood(both, first) + _best_likelihood(second - both, pairs - first)
    return 2 * (markov - _best_likelihood(second, pairs))


def _best_likelihood(count: NDArray[np.int64], days: NDArray[np.int64] | int) -> NDArray[np.float64]:
    """The Bernoulli log likelihood at the sample's own rate."""
    from scipy.special import xlogy

    return np.asarray(xlogy(count, count) + xlogy(days - count, days - count) - xlogy(days, days))


def _explained(x: NDArray[np.float64], y: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """For each cell, the sum of squares of `y` that the rows of `x` explain, and their rank."""
    sizes, directions = np.linalg.eigh(x @ x.swapaxes(1, 2))
    kept = sizes > _SINGULAR * sizes[:, -1:]
    along = (directions * (x @ y[:, :, None])).sum(axis=1)
    return (along**2 / np.where(kept, sizes, np.inf)).sum(axis=1), kept.sum(axis=1)


def _chi_square_tail(statistic: NDArray[np.float64], freedom: ArrayLike) -> NDArray[np.float64]:
    from scipy.special import chdtrc

    return np.asarray(chdtrc(freedom, np.maximum(statistic, 0)))
