"""The five rules of Barndorff-Nielsen, Hansen, Lunde and Shephard (2009), as Plíhal and Lyócsa (2021) state them."""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from volsweep.data.intraday.rows import Rows, narrow, remove

Prices = NDArray[np.float64]

WIDEST_SPREAD = 50
LARGEST_DEVIATION = 10
EACH_SIDE = 25
FEWEST_NEIGHBOURS = 10

_BLOCK = 1 << 14
_ROUNDING = 1e-12
_SAMPLE_STEP = 64
_NO_NEIGHBOURS = np.full(EACH_SIDE, np.nan)


def clean_quotes(rows: Rows, counts: Counter[str]) -> None:
    """Turn one day's quotes, in time order, into clean mid-quotes under `close`, and count what each rule removes."""
    quoted = (rows["bid"] > 0) & (rows["ask"] > 0)
    sound = quoted & (rows["ask"] >= rows["bid"])
    if not sound.all():
        counts["zero_quotes"] += int(np.count_nonzero(~quoted))
        counts["negative_spreads"] += int(np.count_nonzero(quoted & ~sound))
        narrow(rows, sound)
    _merge_shared_stamps(rows, counts)
    wide = _wide(rows["ask"] - rows["bid"])
    rows["close"] = (rows.pop("bid") + rows.pop("ask")) / 2
    remove(rows, wide, "wide_spreads", counts)
    remove(rows, outliers(rows["close"]), "outliers", counts)


def outliers(mids: Prices) -> NDArray[np.bool_]:
    """The quotes that lie too many of their neighbours' mean absolute deviations from their neighbours' mean.

    The neighbours are those of the same day, so near its ends there are fewer on one side.
    """
    found = np.zeros(len(mids), bool)
    if len(mids) <= FEWEST_NEIGHBOURS:
        return found
    padded = np.concatenate([_NO_NEIGHBOURS, mids, _NO_NEIGHBOURS])
    blocks = range(0, len(mids), _BLOCK)
    suspects = np.concatenate([first + _suspects(padded[first : first + _BLOCK + 2 * EACH_SIDE]) for first in blocks])
    windows = sliding_window_view(padded, 2 * EACH_SIDE + 1)
    for first in range(0, len(suspects), _BLOCK):
        some = suspects[first : first + _BLOCK]
        found[some] = _deviates(windows[some])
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
    if not len(spread):
        return np.zeros(0, bool)
    # On most days, bounds on the median from a sample pick out the same quotes as the median itself.
    sample = np.sort(spread[::_SAMPLE_STEP])
    low, high = sample[2 * len(sample) // 5], sample[3 * len(sample) // 5]
    bounded = 2 * min(np.count_nonzero(spread >= low), np.count_nonzero(spread <= high)) > len(spread)
    wide = spread > WIDEST_SPREAD * low
    if bounded and low > 0 and (spread[wide] > WIDEST_SPREAD * high).all():
        return wide
    # Selecting one rank is vectorised, and several times as fast as np.median.
    ranked = np.partition(spread, len(spread) // 2)
    median = (ranked[: (len(spread) + 1) // 2].max() + ranked[len(spread) // 2]) / 2
    return spread > WIDEST_SPREAD * median if median > 0 else np.zeros(len(spread), bool)


def _merge_shared_stamps(rows: Rows, counts: Counter[str]) -> None:
    """Quotes that share a stamp become one, with their median bid and median ask."""
    repeated = rows["time"][1:] == rows["time"][:-1]
    repeats = np.flatnonzero(repeated) + 1
    if not len(repeats):
        return
    firsts = np.flatnonzero(np.diff(repeats, prepend=-1) > 1)
    starts, sizes = repeats[firsts] - 1, np.diff(firsts, append=len(repeats)) + 1
    medians = {side: np.empty(len(starts)) for side in ("bid", "ask")}
    identical = np.ones(len(starts), bool)
    for size in np.unique(sizes).tolist():
        groups = np.flatnonzero(sizes == size)
        for side, values in medians.items():
            ranked = np.sort(rows[side][starts[groups, None] + np.arange(size)], axis=1)
            values[groups] = (ranked[:, (size - 1) // 2] + ranked[:, size // 2]) / 2
            identical[groups] &= ranked[:, 0] == ranked[:, -1]
    counts["duplicates"] += int((sizes - 1)[identical].sum())
    counts["shared_stamps"] += int((sizes - 1)[~identical].sum())
    narrow(rows, np.append(True, ~repeated))
    for side, values in medians.items():
        rows[side][starts - firsts] = values
