"""The GARCH family written out plainly over SciPy and arch: what our fits must match."""

import math

import numpy as np
import pandas as pd
from arch.univariate import SkewStudent
from scipy import optimize, signal, special, stats

_GRID = np.sinh(np.linspace(-9, 9, 4001))


def log_density(distribution, skew, shape):
    if distribution == "normal":
        return stats.norm.logpdf
    if distribution in ("sst", "t"):
        parameters = [shape, (skew**2 - 1) / (skew**2 + 1)]
        return lambda z: SkewStudent().loglikelihood(parameters, z, np.ones_like(z), individual=True)
    mean, variance = stats.johnsonsu.stats(-skew, shape)
    return lambda z: stats.johnsonsu.logpdf(mean + np.sqrt(variance) * z, -skew, shape) + np.log(variance) / 2


def egarch_filter(parameters, returns, before, x, distribution):
    """The log-likelihood and the next day's log variance. `parameters`: mu, phi, omega, alpha, gamma, beta, skew,
    shape and the slopes."""
    mu, phi, omega, alpha, gamma, beta, skew, shape, *slopes = map(float, parameters)
    density = log_density(distribution, skew, shape)
    size = float(np.trapezoid(np.abs(_GRID) * np.exp(density(_GRID)) * np.hypot(1, _GRID), np.arcsinh(_GRID)))
    residuals = returns - mu - phi * before
    h = math.log(np.mean(residuals**2))
    path = []
    for residual, push in zip(residuals.tolist(), (x @ slopes).tolist(), strict=True):
        path.append(h)
        z = residual * math.exp(-h / 2)
        h = min(max(omega + alpha * z + gamma * (abs(z) - size) + beta * h + push, -50), 50)
    path = np.array(path)
    return np.sum(density(residuals * np.exp(-path / 2)) - path / 2), h


def scipy_egarch(returns, before, x, distribution):
    """The highest log-likelihood that SLSQP finds from a textbook start, and its parameters."""
    tail = [(1, (0.1, 10)), (8, (2.1, 300))] if distribution == "sst" else [(0, (-10, 10)), (2, (0.6, 30))]
    free = (None, None)
    terms = [(0, free), (0, (-1, 1)), (0, free), (0, free), (0.1, free), (0.95, (0, 0.9999)), *tail]
    start, bounds = zip(*terms, *[(0, free)] * x.shape[1], strict=True)
    unit = np.r_[0.02, 0.02, 0.003, 0.01, 0.01, 0.003, 0.04, 1, [0.003] * x.shape[1]]
    bounds = [pair if pair == free else np.divide(pair, size) for pair, size in zip(bounds, unit, strict=True)]
    found = optimize.minimize(
        lambda point: -egarch_filter(point * unit, returns, before, x, distribution)[0],
        start / unit,
        method="SLSQP",
        bounds=bounds,
        options={"ftol": 1e-7, "maxiter": 200, "eps": 1e-6},
    )
    return -found.fun, found.x * unit


def parameters_of(fits, row):
    named = (fits.mu, fits.phi, fits.omega, fits.alpha, fits.gamma, fits.beta, fits.skew, fits.shape)
    return np.r_[[values[row] for values in named], fits.slopes[row]]


def spx(path):
    """S&P 500 returns from 2000 on, and the regressors known at the end of each return's day."""
    table = pd.read_csv(path, index_col="origin", parse_dates=True)
    return table.assign(r=table["next_return"].shift()).dropna()


def draws_of(distribution, skew, shape, count, rng):
    if distribution == "normal":
        return rng.standard_normal(count)
    if distribution in ("sst", "t"):
        return SkewStudent(seed=rng).simulate([shape, (skew**2 - 1) / (skew**2 + 1)])(count)
    errors = stats.johnsonsu(-skew, shape)
    return (errors.rvs(count, random_state=rng) - errors.mean()) / errors.std()


def simulated_egarch(parameters, x, distribution, seed=0):
    mu, phi, omega, alpha, gamma, beta, skew, shape, *slopes = parameters
    z = draws_of(distribution, skew, shape, len(x), np.random.default_rng(seed))
    size = np.abs(draws_of(distribution, skew, shape, 200_000, np.random.default_rng(1))).mean()
    returns, h, r = [], 0, 0
    for shock, push in zip(z, x @ slopes, strict=True):
        r = mu + phi * r + math.exp(h / 2) * shock
        h = omega + alpha * shock + gamma * (abs(shock) - size) + beta * h + push
        returns.append(r)
    return np.array(returns)


def simulated_gjr(days, seed=0):
    variance, returns = 1.0, []
    for z in np.random.default_rng(seed).standard_normal(days):
        error = math.sqrt(variance) * z
        variance = 0.04 + (0.04 + 0.1 * (error < 0)) * error**2 + 0.87 * variance
        returns.append(0.03 + error)
    return np.array(returns)


def arfi_garch_likelihood(parameters, y, x):
    d, omega, alpha, beta, constant, *slopes = parameters
    weights = special.binom(d, np.arange(len(y))) * (-1.0) ** np.arange(len(y))
    errors = np.convolve(weights, y - constant - x @ slopes)[: len(y)]
    variance = signal.lfilter([1], [1, -beta], np.r_[np.mean(errors**2), omega + alpha * errors[:-1] ** 2])
    return stats.norm.logpdf(errors, scale=np.sqrt(variance)).sum()
