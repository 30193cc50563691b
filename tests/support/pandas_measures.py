"""Quotes to daily measures in pandas, for days that end at 16:00 UTC. It shares no code with the product."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from support.realized_oracle import plain_measures

TO_MIDNIGHT = pd.Timedelta(hours=8) - pd.Timedelta(microseconds=1)


def date_of(times):
    return (times + TO_MIDNIGHT).floor("D")


def plain_outliers(mids):
    """The fifth rule on one day. Blocks keep the fifty-wide windows in the processor's cache."""
    windows = sliding_window_view(np.pad(mids, 25, constant_values=np.nan), 51)
    edges = sorted({0, len(mids), *range(25, len(mids) - 25, 2000), max(len(mids) - 25, 0)})
    found = []
    for first, last in zip(edges, edges[1:], strict=False):
        neighbours = np.delete(windows[first:last], 25, axis=1)
        average = np.mean if first >= 25 and last <= len(mids) - 25 else np.nanmean
        neighbours -= (mean := average(neighbours, axis=1))[:, None]
        deviation = average(np.abs(neighbours, out=neighbours), axis=1)
        found.append(np.abs(mids[first:last] - mean) > 10 * deviation + 1e-12 * mean)
    return np.concatenate(found)


def clean_mids(quotes):
    """`quotes` has bid and ask, and is indexed by time in order."""
    quotes = quotes[(quotes.bid > 0) & (quotes.ask > 0) & (quotes.ask >= quotes.bid)]
    shared = quotes.index.duplicated(keep=False)
    quotes = pd.concat([quotes[~shared], quotes[shared].groupby(level=0).median()]).sort_index(kind="stable")
    spread = quotes.ask - quotes.bid
    quotes = quotes[spread <= 50 * spread.groupby(date_of(spread.index)).transform("median")]
    mids = (quotes.bid + quotes.ask) / 2
    return mids[~np.concatenate([plain_outliers(day.to_numpy()) for _, day in mids.groupby(date_of(mids.index))])]


def daily_measures(mids):
    """Five-minute measures of a seven-day market."""
    table = mids.groupby(date_of(mids.index)).ohlc()
    minutes = 100 * np.log(mids.resample("1min", closed="right", label="right").last())
    rows, start = {}, 100 * np.log(mids.iloc[0])
    for date, day in minutes.groupby(date_of(minutes.index)):
        sampled = day.resample("5min", closed="right", label="right").last().dropna()
        path = day.ffill().fillna(start).to_numpy()
        offsets = [np.sum(np.diff([start, *path[offset::5], path[-1]]) ** 2) for offset in range(5)]
        returns = np.diff(sampled.to_numpy(), prepend=start)
        rows[date] = {"n_returns": len(returns), "rv_ss": np.mean(offsets), **plain_measures(returns)}
        start = path[-1]
    return table.join(pd.DataFrame.from_dict(rows, orient="index"))
