"""The fast path for stamps of one width: read the clock's digits straight from their bytes."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volsweep.data.reading.spellings import SECOND, spelled

_ROWS_IN_CACHE = 1 << 14


def split_clock(text: pl.Series) -> tuple[NDArray[np.intp], list[str], NDArray[np.int64]] | None:
    """The rows at which anything but the clock's digits changes, their stamps, and each row's clock in microseconds.

    None where the first stamp's layout does not hold for every row.
    """
    first = text[0]
    found = spelled(first) if first.isascii() and len(first) >= 8 else None
    if found is None or found[1]["city"]:
        return None
    spans, width = _spans(found[1]), len(first)
    fixed = np.full(width, 0xFF, np.uint8)
    for start, stop in spans:
        fixed[start:stop] = 0
    clock, changed = np.empty(len(text), np.int64), np.zeros(len(text), bool)
    changed[0] = True
    joined = memoryview(text.str.join("").cast(pl.Binary)[0])
    for row in range(0, max(len(text) - 1, 1), _ROWS_IN_CACHE):
        # Pieces overlap by a row, so that every row is compared with the one before it.
        data = joined[row * width : (row + _ROWS_IN_CACHE + 1) * width]
        cells = np.frombuffer(data, np.uint8).reshape(-1, width)
        if not _read_clock(cells, spans, found[1]["half"], clock[row : row + len(cells)]):
            return None
        for start in {*range(0, width - 8, 8), width - 8}:
            words = np.ndarray(len(cells), np.uint64, data, start, (width,)) & fixed[start : start + 8].view(np.uint64)
            changed[row + 1 : row + len(cells)] |= words[1:] != words[:-1]
    starts = np.flatnonzero(changed)
    return starts, [str(joined[row * width : (row + 1) * width], "utf-8") for row in starts.tolist()], clock


def _spans(parts: re.Match[str]) -> list[tuple[int, int]]:
    """Where the hour, the minute, the second and its fraction stand. One that is absent is empty."""
    if start := parts["hhmm"] and parts.start("hhmm"):
        return [(start, start + 2), (start + 2, start + 4), parts.span("ss"), parts.span("fff")]
    return [parts.span(name) for name in ("hour", "minute", "second", "fraction")]


def _read_clock(
    cells: NDArray[np.uint8], spans: list[tuple[int, int]], half: str | None, out: NDArray[np.int64]
) -> bool:
    numbers = []
    for start, stop in spans:
        value = np.zeros(len(cells), np.int32)
        for place in range(start, stop):
            digit = cells[:, place].copy()
            digit -= ord("0")
            if digit.max() > 9:
                return False
            value *= 10
            value += digit
        numbers.append(value)
    hour, minute, second, fraction = numbers
    if hour.max() > (12 if half else 23) or minute.max() > 59 or second.max() > 59:
        return False
    if half:
        hour = hour % 12 + 12 * (half[0] in "pP")
    spare = 6 - (spans[-1][1] - spans[-1][0])
    np.multiply((hour * 60 + minute) * 60 + second, np.int64(SECOND), out=out)
    out += fraction * 10**spare if spare >= 0 else fraction // 10**-spare
    return True
