"""The fast path for stamps of one width: read the clock's digits straight from their bytes."""

import functools
import re

import numpy as np
from numpy.typing import DTypeLike, NDArray

from volsweep.data.reading.spellings import SECOND, spelled

_ROWS_IN_CACHE = 1 << 14
_INVALID = -(1 << 50)


def split_clock(stamps: NDArray[np.uint8]) -> tuple[NDArray[np.intp], list[str], NDArray[np.int64]] | None:
    """The rows at which anything but the clock's digits changes, their stamps, and each row's clock in microseconds.

    `stamps` holds a row of bytes for each. None where the first stamp's layout does not hold for every row.
    """
    first = stamps[0].tobytes().decode()
    found = spelled(first) if first.isascii() and len(first) >= 8 else None
    if found is None or found[1]["city"]:
        return None
    spans, width = _spans(found[1]), len(first)
    fixed = np.full(width, 0xFF, np.uint8)
    for start, stop in spans:
        fixed[start:stop] = 0
    terms = _terms(spans, found[1]["half"])
    clock, changed = np.zeros(len(stamps), np.int64), np.zeros(len(stamps), bool)
    changed[0] = True

    def down(rows: range, place: int, dtype: DTypeLike) -> NDArray[np.unsignedinteger]:
        return np.ndarray(len(rows), dtype, stamps, rows.start * width + place, (width,))

    for row in range(0, len(stamps), _ROWS_IN_CACHE):
        rows = range(row, min(row + _ROWS_IN_CACHE, len(stamps)))
        for place, dtype, table in terms:
            clock[row : rows.stop] += table.take(down(rows, place, dtype), mode="clip")
        rows = range(max(row - 1, 0), rows.stop)
        for place in {*range(0, width - 8, 8), width - 8}:
            words = down(rows, place, np.uint64) & fixed[place : place + 8].view(np.uint64)
            changed[rows.start + 1 : rows.stop] |= words[1:] != words[:-1]
    if clock.min() < 0:
        return None
    starts = np.flatnonzero(changed)
    return starts, [row.tobytes().decode() for row in stamps[starts]], clock


def _spans(parts: re.Match[str]) -> list[tuple[int, int]]:
    """Where the hour, the minute, the second and its fraction stand. One that is absent is empty."""
    if start := parts["hhmm"] and parts.start("hhmm"):
        return [(start, start + 2), (start + 2, start + 4), parts.span("ss"), parts.span("fff")]
    return [parts.span(name) for name in ("hour", "minute", "second", "fraction")]


def _terms(spans: list[tuple[int, int]], half: str | None) -> list[tuple[int, np.dtype, NDArray[np.int64]]]:
    """The clock as a sum over groups of one or two digits: each group's place, its type and its table of values."""
    hours = [3600 * SECOND * hour for hour in range(24)]
    if half:
        hours = [hours[hour % 12 + 12 * (half[0] in "pP")] for hour in range(13)]
    values = (hours, range(0, 3600 * SECOND, 60 * SECOND), range(0, 60 * SECOND, SECOND))
    groups = [(start, stop - start, tuple(worth)) for (start, stop), worth in zip(spans, values, strict=False)]
    start, stop = spans[-1]
    for place in range(start, stop, 2):
        digits = min(2, stop - place)
        groups.append((place, digits, tuple(n * SECOND // 10 ** (place - start + digits) for n in range(10**digits))))
    return [(place, np.dtype(f"<u{digits}"), _table(digits, worth)) for place, digits, worth in groups if digits]


@functools.cache
def _table(digits: int, worth: tuple[int, ...]) -> NDArray[np.int64]:
    """Indexed by the bytes themselves, so that one look-up both reads and checks them."""
    table = np.full(256**digits, _INVALID)
    for number, value in enumerate(worth[: 10**digits]):
        table[int.from_bytes(b"%0*d" % (digits, number), "little")] = value
    return table
