"""A made-up asset that has every column, for checking models without any market data."""

import numpy as np
from scipy.signal import lfilter

from volsweep.data.panel import IMPLIED_COLUMNS, Panel

RETURNS_A_DAY = 78


def simulated_panel(days: int = 700, seed: int = 0, asset: str = "simulated") -> Panel:
    """Persistent log variance with leverage and jumps, noisy measures of it, and three implied maturities."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(8, days) * np.sqrt(6 / 8)
    news = 0.2 * (-0.5 * np.r_[0, shocks[:-1]] + 0.85 * rng.standard_normal(days))
    log_variance = lfilter([1], [1, -0.96], news)
    variance = np.exp(log_variance)
    jumps = np.where(rng.random(days) < 0.08, variance * rng.exponential(0.8, days), 0)

    def noise(size: float) -> np.ndarray:
        return np.exp(size * rng.standard_normal(days))

    continuous = variance * noise(0.25)
    rv = continuous + jumps
    returns = np.sqrt(variance + jumps) * shocks
    close = 100 * np.exp(np.cumsum(returns) / 100)
    opening = np.r_[100, close[:-1]]
    upside = rv / (1 + np.exp(-0.4 * shocks) * noise(0.15))
    columns = {
        "open": opening,
        "high": np.maximum(opening, close) * np.exp(0.003 * np.sqrt(rv) * noise(0.4)),
        "low": np.minimum(opening, close) * np.exp(-0.003 * np.sqrt(rv) * noise(0.4)),
        "close": close,
        "rv": rv,
        "rv_ss": rv * noise(0.04),
        "rv_pos": upside,
        "rv_neg": rv - upside,
        "sj": 2 * upside - rv,
        "medrv": continuous * noise(0.08),
        "bv": continuous * noise(0.07),
        "medrq": continuous**2 * noise(0.25),
        "tq": continuous**2 * noise(0.25),
        "rq": rv**2 * noise(0.25),
        "n_returns": np.full(days, float(RETURNS_A_DAY)),
    }
    for column, memory in zip(IMPLIED_COLUMNS, (0.96, 0.88, 0.66), strict=True):
        columns[column] = np.sqrt(252 * 1.2 * np.exp(memory * log_variance)) * noise(0.04)
    dates = np.busday_offset(np.datetime64("2001-01-01"), np.arange(days))
    return Panel(asset, dates, columns, proxy="simulated")
