"""Realized GARCH and HEAVY written out plainly over SciPy, markets that follow them, and a way to ask R."""

import math
import shutil
import subprocess

import numpy as np
import pytest
from scipy import optimize, signal

from support.likelihood_oracles import draws_of, log_density

REALIZED = {"mu": 0.03, "omega": 0.12, "beta": 0.55, "gamma": 0.41, "xi": -0.3, "phi": 1.02}
REALIZED |= {"tau1": -0.08, "tau2": 0.07, "sigma_u": 0.4}
ERRORS = {"normal": {}, "t": {"nu": 7.0}, "sst": {"nu": 7.0, "skew": 0.85}}


def draws(law, count, seed=0):
    errors = ERRORS[law]
    return draws_of(law, errors.get("skew", 1), errors.get("nu"), count, np.random.default_rng(seed))


def simulated_garch(days, law, seed=0):
    """mu 0.03, omega 0.04, alpha 0.05, gamma 0.1 and beta 0.86."""
    variance, returns = 1.0, []
    for z in draws(law, days, seed):
        error = math.sqrt(variance) * z
        variance = 0.04 + (0.05 + 0.1 * (error < 0)) * error**2 + 0.86 * variance
        returns.append(0.03 + error)
    return np.array(returns)


def realized_days(parameters, z, u, log_h):
    """Returns, measures and variances. The first axis of the shocks is the day."""
    mu, omega, beta, gamma, xi, phi, tau1, tau2, sigma_u = (parameters[name] for name in REALIZED)
    days = []
    for shock, noise in zip(z, u, strict=True):
        log_x = xi + phi * log_h + tau1 * shock + tau2 * (shock**2 - 1) + sigma_u * noise
        days.append((mu + np.exp(log_h / 2) * shock, np.exp(log_x), np.exp(log_h) + 0 * shock))
        log_h = omega + beta * log_h + gamma * log_x
    return np.array(days).swapaxes(0, 1)


def simulated_realized(days, law):
    return realized_days(REALIZED, draws(law, days), np.random.default_rng(1).standard_normal(days), 0.0)[:2]


@np.errstate(all="ignore")
def realized_filter(parameters, returns, measure, law):
    """The log-likelihood and the next day's variance."""
    mu, omega, beta, gamma, xi, phi, tau1, tau2, sigma_u = (parameters[name] for name in REALIZED)
    log_x = np.log(measure)
    log_h = signal.lfilter([1], [1, -beta], np.r_[np.log(returns.var()), omega + gamma * log_x])
    z = (returns - mu) * np.exp(-log_h[:-1] / 2)
    u = log_x - xi - phi * log_h[:-1] - tau1 * z - tau2 * (z**2 - 1)
    of_returns = log_density(law, parameters.get("skew", 1), parameters.get("nu"))(z) - log_h[:-1] / 2
    return np.sum(of_returns - (np.log(2 * np.pi * sigma_u**2) + (u / sigma_u) ** 2) / 2), np.exp(log_h[-1])


def scipy_realized(returns, measure, law):
    """The highest log-likelihood that SLSQP finds from a textbook start, and its parameters."""
    start = dict(zip(REALIZED, [0, 0.1, 0.6, 0.35, -0.3, 1, 0, 0.1, 0.5], strict=True)) | ERRORS[law]
    boxes = {"beta": (0, 0.999), "gamma": (0, 2), "sigma_u": (0.05, 3), "nu": (2.1, 300), "skew": (0.3, 3)}
    found = optimize.minimize(
        lambda point: -realized_filter(dict(zip(start, point, strict=True)), returns, measure, law)[0] / len(returns),
        list(start.values()),
        method="SLSQP",
        bounds=[boxes.get(name, (-5, 5)) for name in start],
        options={"ftol": 1e-12, "maxiter": 300},
    )
    return -found.fun * len(returns), dict(zip(start, found.x, strict=True))


def heavy_filter(parameters, squares, measure):
    """The log-likelihood of the returns' equation and the next day's variance."""
    omega, alpha, beta = parameters
    before, measure_before = (np.average(daily[:75], weights=0.94 ** np.arange(75)) for daily in (squares, measure))
    pushes = np.r_[omega + alpha * measure_before + beta * before, omega + alpha * measure]
    h = signal.lfilter([1], [1, -beta], pushes)
    return -np.sum(np.log(2 * np.pi * h[:-1]) + squares / h[:-1]) / 2, h[-1]


def from_r(package, code, x):
    """The numbers that `code` gives in R, where `x` holds these values."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    script = f"if (!suppressMessages(require({package}))) quit(status = 77)\nx <- scan('stdin', quiet = TRUE)\n"
    command = ["Rscript", "-e", f"{script}cat(sprintf('%.17g', {code}))"]
    done = subprocess.run(command, input="\n".join(map(repr, x.tolist())), capture_output=True, text=True, check=False)
    if done.returncode == 77:
        pytest.skip(f"R lacks {package}")
    assert done.returncode == 0, done.stderr
    return np.array(done.stdout.split(), float)
