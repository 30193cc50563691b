"""The fast path for stamps of one width: read the clock's digits straight from their bytes."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volsweep.data.reading.spellings import spelled

_FIELDS = {"hour": (24, 3600), "minute": (60, 60), "second": (60, 1)}
"""Each field's bound, and its length in seconds."""


def split_clock(text: pl.Series) -> tuple[NDArray[np.intp], NDArray[np.int64]] | None:
    """The rows at which anything but the clock's digits changes, and each row's clock in microseconds.

    None where the first stamp's layout does not hold for every row.
    """
    first = text[0]
    found = spelled(first) if first.isascii() else None
    if found is None or found[1]["half"]:
        return None
    match, rows, width = found[1], len(text), len(first)
    starts = {name: match.start(name) for name in _FIELDS if match[name]}
    if match["hhmm"]:
        starts = dict(
            zip(_FIELDS, range(match.start("hhmm"), max(match.end("hhmm"), match.end("ss")), 2), strict=False)
        )
    if width < 8 or len(match["hour"] or "00") != 2:
        return None
    data = text.str.join("").cast(pl.Binary)[0]
    cells = np.frombuffer(data, np.uint8).reshape(rows, width)
    fixed = np.full(width, 0xFF, np.uint8)

    def number(start: int, stop: int) -> NDArray[np.int32] | None:
        value = np.zeros(rows, np.int32)
        for place in range(start, stop):
            digit = cells[:, place] - np.uint8(ord("0"))
            if digit.max() > 9:
                return None
            value *= 10
            value += digit
        fixed[start:stop] = 0
        return value

    seconds = np.zeros(rows, np.int32)
    for name, start in starts.items():
        bound, length = _FIELDS[name]
        if (value := number(start, start + 2)) is None or value.max() >= bound:
            return None
        seconds += value * length
    clock = seconds * np.int64(1_000_000)
    start, stop = max(match.span("fraction"), match.span("fff"))
    if start >= 0:
        if (value := number(start, stop)) is None:
            return None
        spare = 6 - (stop - start)
        clock += value * 10**spare if spare >= 0 else value // 10**-spare

    changed = np.zeros(rows, bool)
    changed[0] = True
    for start in {*range(0, width - 8, 8), width - 8}:
        words = np.ndarray(rows, np.uint64, data, start, (width,)) & fixed[start : start + 8].view(np.uint64)
        changed[1:] |= words[1:] != words[:-1]
    return np.flatnonzero(changed), clock
