"""The five rules of Barndorff-Nielsen, Hansen, Lunde and Shephard (2009), as Plíhal and Lyócsa (2021) state them."""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from volsweep.data.intraday.rows import Rows, take, without

Prices = NDArray[np.float64]

WIDEST_SPREAD = 50
LARGEST_DEVIATION = 10
EACH_SIDE = 25
FEWEST_NEIGHBOURS = 10

_BLOCK = 1 << 15
_ROUNDING = 1e-12


def clean_mid_quotes(rows: Rows, counts: Counter[str]) -> Rows:
    """One day's quotes, in time order, as mid-quotes under `close`. `counts` gains the rows that each rule removes."""
    spread = rows["ask"] - rows["bid"]
    if not (rows["bid"].min() > 0 and spread.min() >= 0 and spread.max() < np.inf):
        quoted = (rows["bid"] > 0) & (rows["ask"] > 0) & np.isfinite(spread)
        crossed = quoted & (spread < 0)
        counts["zero_quotes"] += len(quoted) - int(np.count_nonzero(quoted))
        counts["negative_spreads"] += int(np.count_nonzero(crossed))
        rows = take(rows, quoted & ~crossed)
    rows = _one_quote_a_stamp(rows, counts)
    if len(spread) != len(rows["time"]):
        spread = rows["ask"] - rows["bid"]
    mids = {"time": rows["time"], "close": rows["bid"] + rows["ask"]}
    mids["close"] /= 2
    mids = without(mids, _wide(spread), "wide_spreads", counts)
    return without(mids, outliers(mids["close"]), "outliers", counts)


def outliers(mids: Prices) -> NDArray[np.bool_]:
    """The quotes that lie too many of their neighbours' mean absolute deviations from their neighbours' mean.

    The neighbours are those of the same day, so near its ends there are fewer on one side.
    """
    found = np.zeros(len(mids), bool)
    if len(mids) <= FEWEST_NEIGHBOURS:
        return found
    for first in range(0, len(mids), _BLOCK):
        before, after = min(first, EACH_SIDE), min(max(len(mids) - first - _BLOCK, 0), EACH_SIDE)
        block = mids[first - before : first + _BLOCK + after]
        if min(before, after) < EACH_SIDE:
            block = np.concatenate([np.full(EACH_SIDE - before, np.nan), block, np.full(EACH_SIDE - after, np.nan)])
        suspects = _suspects(block)
        if len(suspects):
            found[first + suspects] = _deviates(sliding_window_view(block, 2 * EACH_SIDE + 1)[suspects])
    return found


def _suspects(block: Prices) -> NDArray[np.intp]:
    """The windows of `block` that a bound cannot clear, at the cost of two running sums instead of fifty terms each.

    Two neighbours' deviations from any centre sum to at least their distance. Pair each of those before the quote
    with one of those after it, and the distances sum to a floor under the total deviation.
    """
    centred = block - block[EACH_SIDE]
    middle = centred[EACH_SIDE:-EACH_SIDE]
    deviation = np.abs((2 * EACH_SIDE + 1) * middle - _window_sums(centred, 2 * EACH_SIDE + 1))
    floor = _window_sums(np.abs(centred[EACH_SIDE + 1 :] - centred[: -EACH_SIDE - 1]), EACH_SIDE)
    return np.flatnonzero(~(deviation <= 0.99 * LARGEST_DEVIATION * floor))


def _window_sums(values: Prices, length: int) -> Prices:
    """Sums by doubling. Unlike differences of a cumulative sum, they keep a wild value or a NaN to its own windows."""
    size = len(values) - length + 1
    parts, width = [], 1
    while True:
        if length & width:
            parts.append(values[length & (width - 1) :][:size])
        if 2 * width > length:
            return sum(parts[1:], parts[0])
        values, width = values[:-width] + values[width:], 2 * width


def _deviates(windows: Prices) -> NDArray[np.bool_]:
    quote = windows[:, EACH_SIDE]
    neighbours = np.delete(windows, EACH_SIDE, axis=1) - quote[:, None]
    present = ~np.isnan(neighbours)
    count = present.sum(axis=1)
    mean = neighbours.sum(axis=1, where=present) / count
    deviation = np.abs(neighbours - mean[:, None]).sum(axis=1, where=present) / count
    return np.abs(mean) > LARGEST_DEVIATION * deviation + _ROUNDING * quote


def _wide(spread: Prices) -> NDArray[np.bool_]:
    # On most days the widest spread is within the limit of most spreads, which settles it without a median.
    if 2 * np.count_nonzero(spread >= spread.max(initial=0) / WIDEST_SPREAD) <= len(spread) and len(spread):
        median = np.median(spread)
        if median > 0:
            return spread > WIDEST_SPREAD * median
    return np.zeros(len(spread), bool)


def _one_quote_a_stamp(rows: Rows, counts: Counter[str]) -> Rows:
    """Quotes that share a stamp become one, with their median bid and median ask."""
    times = rows["time"]
    repeats = np.flatnonzero(times[1:] == times[:-1]) + 1
    if not len(repeats):
        return rows
    firsts = np.flatnonzero(np.diff(repeats, prepend=-1) > 1)
    starts, sizes = repeats[firsts] - 1, np.diff(firsts, append=len(repeats)) + 1
    kept = np.ones(len(times), bool)
    kept[repeats] = False
    merged = take(rows, kept)
    for size in np.unique(sizes).tolist():
        groups = np.flatnonzero(sizes == size)
        members = starts[groups, None] + np.arange(size)
        identical = np.ones(len(groups), bool)
        for side in ("bid", "ask"):
            ranked = np.sort(rows[side][members], axis=1)
            merged[side][starts[groups] - firsts[groups]] = (ranked[:, (size - 1) // 2] + ranked[:, size // 2]) / 2
            identical &= ranked[:, 0] == ranked[:, -1]
        counts["duplicates"] += (size - 1) * int(identical.sum())
        counts["shared_stamps"] += (size - 1) * int((~identical).sum())
    return merged
