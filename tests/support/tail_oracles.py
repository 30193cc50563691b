"""Slow, plain versions of the tail regressions, to check the kernels against."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import linprog
from scipy.signal import lfilter


def pinball_sum(x, y, coefficients, level, weights=1.0):
    residuals = y - x @ coefficients
    return np.sum(weights * residuals * (level - (residuals < 0)))


def linear_program(x, y, level, weights=None):
    """The least pinball sum and coefficients that reach it, from the dual program."""
    weights = np.ones(len(y)) if weights is None else weights
    bounds = np.column_stack([(level - 1) * weights, level * weights])
    solution = linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=bounds)
    return -solution.fun, -solution.eqlin.marginals


def shifted_fz0(x, y, var_coefficients, es_coefficients, level):
    """The mean FZ0 loss on returns less their maximum."""
    var, es, returns = x @ var_coefficients - y.max(), x @ es_coefficients - y.max(), y - y.max()
    return np.mean(-(returns <= var).astype(float) * (var - returns) / (level * es) + var / es + np.log(-es) - 1)


def heteroskedastic(rows, regressors=3, seed=0):
    """A constant and positive regressors, and normal returns whose deviation is 0.5 plus half the first of them."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(rows), rng.lognormal(0, 0.6, (rows, regressors - 1))])
    return x, (0.5 + 0.5 * x[:, 1]) * rng.standard_normal(rows)


def awkward(kind, seed=0, rows=300):
    rng = np.random.default_rng(seed)
    x, y = heteroskedastic(rows, 5, seed)
    if kind == "ties":
        y = np.round(y)
    elif kind == "lattice":
        x[:, 1:], y = rng.integers(0, 2, (rows, 4)), rng.integers(-2, 3, rows).astype(float)
    elif kind == "duplicate rows":
        copies = rng.integers(0, 25, rows)
        x, y = x[copies], y[copies]
    elif kind == "zero column":
        x[:, 2] = 0
    elif kind == "collinear":
        x[:, 3] = 0.3 * x[:, 1] - 1.7 * x[:, 2] + 0.1
    elif kind == "rare jumps":
        x[:, 2] *= np.arange(rows) % 130 == 100
        x[:, 3] *= np.arange(rows) % 130 >= 100
    elif kind == "collinear for a while":
        x[100:220, 1] = x[100:220, 4]
    elif kind == "stale prices":
        y[100:220] = 0.25
    elif kind == "exact line":
        y = x @ np.arange(5.0)
    elif kind == "spike":
        x[150, 1:] *= [1e4, 1e7, 1e3, 1]
        y[149] = -20
    return x, y


KINDS = ["plain", "ties", "lattice", "duplicate rows", "zero column", "collinear", "rare jumps"]
KINDS += ["collinear for a while", "stale prices", "exact line", "spike"]


def reference_fits(shared):
    """Each row of R's results, with the regressors and returns that it was made from."""
    inputs = pd.read_csv(shared / "reference/spx_tail_inputs.csv")
    for case in pd.read_csv(shared / "reference/spx_tail_fits.csv").itertuples():
        rows = inputs.iloc[case.first_row : case.first_row + case.rows]
        yield case, np.column_stack([np.ones(case.rows), rows[case.regressors.split()]]), rows.next_return.to_numpy()


def volatile_returns(rng, days, horizon=1, freedom=6):
    """Student t returns with a persistent scale, and that scale. Beyond one day they are overlapping normal sums."""
    scale = np.exp(lfilter([1], [1, -0.97], 0.09 * rng.standard_normal(days)))
    if horizon == 1:
        return scale * rng.standard_t(freedom, days), scale
    shocks = np.convolve(rng.standard_normal(days + horizon - 1), np.ones(horizon), "valid")
    return scale * shocks / np.sqrt(horizon), scale


def unit_tail(level, horizon=1, freedom=6):
    """The VaR and ES of `volatile_returns` at a scale of one."""
    law = stats.t(freedom) if horizon == 1 else stats.norm()
    var = law.ppf(level)
    return var, -law.pdf(var) / level * ((freedom + var**2) / (freedom - 1) if horizon == 1 else 1)
