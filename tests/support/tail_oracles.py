"""Slow, plain versions of the tail regressions, to check the kernels against."""

import numpy as np
import pandas as pd
from scipy.optimize import linprog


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


def reference_fits(shared):
    """Each row of R's results, with the regressors and returns that it was made from."""
    inputs = pd.read_csv(shared / "reference/spx_tail_inputs.csv")
    for case in pd.read_csv(shared / "reference/spx_tail_fits.csv").itertuples():
        rows = inputs.iloc[case.first_row : case.first_row + case.rows]
        yield case, np.column_stack([np.ones(case.rows), rows[case.regressors.split()]]), rows.next_return.to_numpy()
