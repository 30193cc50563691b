"""Plain twins of the kernels that forecast an implied-volatility index, and series to try them on."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import hankel
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import binom


def fred_index(path):
    """An index from a FRED file, over the sample of Degiannakis, Filis and Hassani (2018)."""
    index = pd.read_csv(path, index_col=0, parse_dates=True, na_values=".").iloc[:, 0].dropna()
    return index["2001-02-01":"2013-07-09"].to_numpy()


def real_indices(data):
    """The overrides that point the study `implied_indices` at the folder of market data."""
    prices = {"vix": "stooq_spx_d", "vxn": "fred_NASDAQ100", "vxd": "yahoo_DJI"}
    return [
        *(f"assets.{index}.implied.monthly={data}/implied/fred_{index.upper()}CLS.csv" for index in prices),
        *(f"assets.{index}.daily={data}/prices/{file}.csv" for index, file in prices.items()),
    ]


def wandering_index(days, seed=0):
    rng = np.random.default_rng(seed)
    return 20 * np.exp(lfilter([1], [1, -0.98], 0.05 * rng.standard_normal(days)) + 0.02 * rng.standard_normal(days))


def least_holt_winters_error(window, period=5):
    """With an additive season. The errors are linear in the initial states, so those are solved for exactly. The
    weights come from a grid over their whole range, whose three best points start SciPy."""

    def squared_error(points):
        alpha, beta, share = np.atleast_2d(points).T[:, :, None]
        # Column 0 is the response to the data, and each other column that to one initial state.
        level, trend, *seasons = np.eye(period + 3)[1:, None] + 0 * alpha
        errors = []
        for value in window:
            season = seasons.pop(0)
            errors.append(error := value * (np.arange(period + 3) == 0) - level - trend - season)
            level, trend = level + trend + alpha * error, trend + alpha * beta * error
            seasons.append(season + share * (1 - alpha) * error)
        return np.linalg.qr(np.stack(errors, axis=1)[..., [*range(2, period + 3), 0]], "r")[:, -1, -1] ** 2

    def with_slopes(point):
        values = np.log(squared_error(point + 1e-7 * np.eye(4, 3, -1)))
        return values[0], (values[1:] - values[0]) / 1e-7

    grid = np.array(list(product(np.linspace(0, 1, 11), [0, 0.1, 0.3, 0.6, 1], [0, 0.3, 1])))
    starts = grid[np.argsort(squared_error(grid))[:3]]
    return np.exp(min(minimize(with_slopes, start, jac=True, bounds=[(0, 1)] * 3).fun for start in starts))


def binomial_weights(d, days):
    return (-1.0) ** np.arange(days) * binom(d, np.arange(days))


def simulated_arfima(days, d, ar=(), ma=(), seed=0):
    shocks = lfilter([1, *ma], [1, *-np.array(ar)], np.random.default_rng(seed).standard_normal(days))
    return np.convolve(shocks, binomial_weights(-d, days))[:days]


def arfima_errors(deviations, d, ar, ma):
    differenced = np.convolve(deviations, binomial_weights(d, len(deviations)))[: len(deviations)]
    return lfilter([1, *-np.array(ar)], [1, *ma], differenced)


def arfima_variance(window, d, ar, ma):
    return np.mean(arfima_errors(window - window.mean(), d, ar, ma)[5:] ** 2)


def arfima_path(deviations, d, ar, ma, steps):
    """Each next value is the one that makes its error zero."""
    for _ in range(steps):
        deviations = np.r_[deviations, -arfima_errors(np.r_[deviations, 0], d, ar, ma)[-1]]
    return deviations[-steps:]


def ssa_by_svd(series, length, components):
    """The components and the left singular vectors, from the trajectory matrix itself."""
    left, values, right = np.linalg.svd(hankel(series[:length], series[length - 1 :]), full_matrices=False)
    counts = np.convolve(np.ones(length), np.ones(right.shape[1]))
    parts = [values[i] * np.convolve(left[:, i], right[i]) / counts for i in range(components)]
    return np.array(parts), left[:, :components]


def ssa_path(series, length, components, steps):
    parts, vectors = ssa_by_svd(series, length, components)
    recurrence, path = vectors[:-1] @ vectors[-1] / (1 - vectors[-1] @ vectors[-1]), parts.sum(axis=0)
    for _ in range(steps):
        path = np.r_[path, recurrence @ path[1 - length :]]
    return path[-steps:]
