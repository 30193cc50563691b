"""Tests of one series: normality, serial correlation, ARCH effects and a unit root.

statsmodels and arch have them, but take a worker longer to import than a study's other analyses take to run.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volsweep.models.forms import Series

_SINGULAR = 1e-7
# MacKinnon's (1994) curves for a regression with a constant: the normal score as a polynomial in the statistic.
_LOWER_CURVE, _UPPER_CURVE = (0.038269, 1.4412, 2.1659), (-0.010368, -0.12745, 0.93202, 1.7339)
_LOWEST, _JOIN, _HIGHEST = -18.83, -1.61, 2.74


def diagnostics(standard: Series, arch_lags: int) -> dict[str, float]:
    """For a series with a mean of 0 and a variance of 1. A test that it cannot support is left out."""
    from scipy.special import chdtrc

    squares = standard**2
    normality = len(standard) / 6 * (np.mean(squares * standard) ** 2 + (np.mean(squares**2) - 3) ** 2 / 4)
    statistics = {"jarque_bera": (normality, 2), "portmanteau": (automatic_portmanteau(standard), 1)}
    if len(standard) > 4 * arch_lags:
        statistics["arch_lm"] = _arch_lm(squares, arch_lags), arch_lags
    found = {name: statistic for name, (statistic, _) in statistics.items()}
    found |= {f"{name}_p": chdtrc(freedom, statistic) for name, (statistic, freedom) in statistics.items()}
    return found | _dickey_fuller(standard)


def automatic_portmanteau(values: Series) -> float:
    """Escanciano and Lobato (2009): robust to heteroskedasticity, with lags chosen by the data; chi-squared(1)."""
    days, centred = len(values), values - values.mean()
    lags = np.arange(1, int(np.sqrt(days)) + 1)
    products = [centred[lag:] * centred[:-lag] for lag in lags]
    terms = days * np.array([product.mean() ** 2 / max(np.mean(product**2), 1e-300) for product in products])
    penalty = np.log(days) if terms.max() <= 2.4 * np.log(days) else 2
    statistics = terms.cumsum()
    return float(statistics[np.argmax(statistics - penalty * lags)])


def _arch_lm(squares: Series, lags: int) -> float:
    """Engle (1982): the days times the share of the squares' variance that their past explains."""
    runs = sliding_window_view(squares, lags + 1)
    runs = runs - runs.mean(axis=0)
    past, latest = runs[:, :-1], runs[:, -1]
    if latest.std() <= _SINGULAR:
        return math.nan
    return float(len(runs) * np.sum((past @ np.linalg.lstsq(past, latest)[0]) ** 2) / (latest @ latest))


def _dickey_fuller(values: Series) -> dict[str, float]:
    """Augmented, with a constant, and with the lags that BIC chooses on the rows that all the candidates have."""
    most = min(math.ceil(12 * (len(values) / 100) ** 0.25), (len(values) - 1) // 2 - 2)
    factor, rows = _triangular(values, most)
    if (np.abs(factor.diagonal()) <= _SINGULAR * np.linalg.norm(factor, axis=0)).any():
        return {}
    # The last column holds what each regressor explains beyond those before it.
    unexplained = np.cumsum(factor[::-1, -1] ** 2)[::-1][2:]
    lags = int(np.argmin(rows * np.log(unexplained) + np.log(rows) * np.arange(most + 1)))
    factor, rows = _triangular(values, lags)
    of_level = np.linalg.inv(factor[:-1, :-1])[1]
    statistic = of_level @ factor[:-1, -1] / np.linalg.norm(of_level) / abs(factor[-1, -1]) * math.sqrt(rows - lags - 2)
    score = np.polyval(_LOWER_CURVE if statistic <= _JOIN else _UPPER_CURVE, statistic)
    p_value = math.erfc(-score / math.sqrt(2)) / 2 if _LOWEST <= statistic <= _HIGHEST else float(statistic > 0)
    return {"adf": statistic, "adf_p": p_value, "adf_lags": lags}


def _triangular(values: Series, lags: int) -> tuple[Series, int]:
    """The R of the QR of a constant, the level, the past changes and the next change; and the number of rows."""
    changes = sliding_window_view(np.diff(values), lags + 1)[:, ::-1]
    table = np.column_stack([np.ones(len(changes)), values[lags:-1], changes[:, 1:], changes[:, 0]])
    return np.asarray(np.linalg.qr(table, "r")), len(table)
