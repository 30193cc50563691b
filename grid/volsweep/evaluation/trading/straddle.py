"""A market in which every model trades straddles with every other (Engle, Hong, Kane and Noh 1993)."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import cell_names, testable
from volsweep.evaluation.newey_west import Lags, lags_for, mean_error, normal_below, t_ratio
from volsweep.evaluation.scoring import Scoring
from volsweep.evaluation.trading.moves import running_totals

Floats = NDArray[np.float64]


class StraddleMarket(Analysis):
    """The straddle is struck at the forward price and expires at the horizon. Cells that look ahead stay out."""

    targets = ("implied",)
    by_default = True

    rate: Annotated[float, Field(gt=-100, lt=100, strict=True)] = 0.0
    """The risk-free rate, in percent a year."""
    settle: Literal["auto", "index"] = "auto"
    """`auto` pays the underlying's move where the asset has prices. `index` pays the price at the index's outcome."""
    lags: Lags = "auto"

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        traders, years = np.flatnonzero(group.ranked), group.key.horizon / group.panel.days_per_year
        settled_on, payoff = self._payoff(group, years)
        known = np.isfinite(payoff)
        days = int(known.sum())
        if len(traders) < 2 or not days:
            return {}
        profit, bought = market(straddle_price(group.forecast[traders][:, known], years), payoff[known])
        lags, enough = lags_for(group, self.lags, days), testable(group, days)
        error = mean_error(profit, lags) if enough else np.full(len(traders), np.nan)
        statistic = t_ratio(profit.mean(axis=1), error)
        table = {
            "cell": cell_names(group, traders),
            "n": days,
            "settled_on": settled_on,
            "buy_share": bought.mean(axis=1),
            "total_profit": profit.sum(axis=1),
            "mean_profit": profit.mean(axis=1),
            "std_error": error,
            "lags": lags,
            "statistic": statistic,
            "p_value": normal_below(-statistic),
            "status": "ok" if enough else "too_few_dates",
        }
        path = running_totals(group, traders, group.origins[known], profit, "profit")
        return {"straddle": pd.DataFrame(table), "straddle_path": path}

    def _payoff(self, group: Group, years: float) -> tuple[str, Floats]:
        horizon = group.key.horizon
        if self.settle == "auto" and "close" in group.panel and not group.panel.additive:
            growth = group.panel["close"][group.origins + horizon] / group.panel["close"][group.origins]
            if np.isfinite(growth).any():
                return "underlying", 100 * np.abs(growth - np.exp(self.rate / 100 * years))
        return "index", straddle_price(group.actual, years)


def straddle_price(index: Floats, years: float) -> Floats:
    """Black and Scholes's 4 N(s / 2) - 2 in percent of the underlying, where s is the volatility to expiry."""
    from scipy.special import erf

    return np.asarray(200 * erf(np.maximum(index, 0) / 100 * np.sqrt(years / 8)))


def market(prices: Floats, payoff: Floats) -> tuple[Floats, Floats]:
    """Each trader's mean profit over its rivals, and the share of them that it buys from, by trader and day.

    The higher bidder of a pair buys at the mean of their prices, and equal bidders do not deal. Sorting the prices
    gives every trader's sum over the lower and the higher ones without forming the pairs.
    """
    traders = len(prices)
    order = np.argsort(prices, axis=0)
    rising, place = np.take_along_axis(prices, order, axis=0), np.arange(traders)[:, None]
    lower = np.maximum.accumulate(np.where(np.diff(rising, axis=0, prepend=-np.inf) > 0, place, 0))
    not_higher = np.where(np.diff(rising, axis=0, append=np.inf) > 0, place + 1, traders)
    not_higher = np.minimum.accumulate(not_higher[::-1])[::-1]

    gains = payoff - rising
    running = np.cumsum(np.vstack([np.zeros_like(payoff), gains]), axis=0)
    from_lower = lower * gains + np.take_along_axis(running, lower, axis=0)
    to_higher = (traders - not_higher) * gains + running[-1] - np.take_along_axis(running, not_higher, axis=0)

    profit, bought = np.empty((2, *prices.shape))
    np.put_along_axis(profit, order, (from_lower - to_higher) / 2 / (traders - 1), axis=0)
    np.put_along_axis(bought, order, lower / (traders - 1), axis=0)
    return profit, bought
