"""The fast path for lines with stamps of one width and short decimals of any width, as pandas writes prices."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

Places = NDArray[np.intp]
Words = NDArray[np.uint64]

_BYTES_IN_CACHE = 1 << 19
_WORD = 8
_EACH_BYTE = 0x0101010101010101
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(_WORD + 1)], np.uint64)
_MOST_ODD_CELLS = 0.02


def read_short_decimals(
    block: bytes, separator: str, stamp: tuple[str, int], floats: Mapping[str, int], fields: int
) -> pl.DataFrame | None:
    """The floats, and the stamps as rows of bytes. Columns come with their places among a line's `fields`.

    None unless every line has all the fields, a stamp as wide as the first line's, and plain decimals.
    """
    if separator == " " or b'"' in block:
        return None
    line = block[: block.find(b"\n")]
    cells, returns = line.rstrip(b"\r").split(separator.encode()), line.endswith(b"\r")
    if len(cells) != fields or not cells[stamp[1]][:1].isdigit():
        return None
    width = len(cells[stamp[1]])
    most_rows = len(block) // (width + fields)
    stamps, values = np.empty((most_rows, width), np.uint8), {name: np.empty(most_rows) for name in floats}
    start = row = 0
    while start < len(block):
        stop = block.find(b"\n", start + _BYTES_IN_CACHE) + 1 or len(block)
        # A copy, so that words are aligned and can be read past the last cell.
        text = np.empty((stop - start) // _WORD + 4, "<u8").view(np.uint8)
        text[: stop - start] = np.frombuffer(block, np.uint8, stop - start, start)
        if (spans := _spans(text[: stop - start], ord(separator), fields, returns)) is None:
            return None
        starts, lengths = spans
        if (lengths[stamp[1]] != width).any():
            return None
        rows = slice(row, row + starts.shape[1])
        from_each_byte = np.ndarray(len(text) - width, f"V{width}", text, 0, (1,))
        stamps[rows] = from_each_byte[starts[stamp[1]]].view(np.uint8).reshape(-1, width)
        for name, place in floats.items():
            if not _read_decimals(text, starts[place], lengths[place], values[name][rows]):
                return None
        start, row = stop, rows.stop
    times = pl.Series(stamp[0], stamps[:row])
    return pl.DataFrame([times, *(pl.Series(name, column[:row]) for name, column in values.items())])


def _spans(text: NDArray[np.uint8], separator: int, fields: int, returns: bool) -> tuple[Places, Places] | None:
    """For each field, where its cells start, and their lengths. With `returns`, a carriage return ends each line."""
    marks = text == ord("\n")
    lines = np.count_nonzero(marks)
    marks |= text == separator
    if len(places := np.flatnonzero(marks)) != lines * fields:
        return None
    ends = places.reshape(lines, fields).T.copy()
    starts = np.empty_like(ends)
    starts[0, 0], starts[0, 1:] = 0, ends[-1, :-1] + 1
    np.add(ends[:-1], 1, out=starts[1:])
    if (text.take(ends[-1]) != ord("\n")).any():
        return None
    if returns:
        ends[-1] -= 1
        if (text.take(ends[-1]) != ord("\r")).any():
            return None
    ends -= starts
    return starts, ends


def _read_decimals(text: NDArray[np.uint8], starts: Places, lengths: Places, values: NDArray[np.float64]) -> bool:
    """Fill `values`, if possible: eight bytes at a time where the point is in its usual place, else one by one.

    Sixteen bytes hold fifteen digits, which are exact as a float, so one division rounds as a parser does.
    """

    def cell(row: int) -> bytes:
        return text[starts[row] : starts[row] + lengths[row]].tobytes()

    point = sorted(len(cell(row).partition(b".")[0]) for row in (0, len(starts) // 2, -1))[1]
    if not 0 < point < _WORD:
        return False
    words, faults = _digits(text, starts, lengths, point)
    # The digits before the point move up a byte, into its place.
    words += (words & _FIRST_BYTES[point]) * 0xFF
    whole, decimals = _as_integers(words), _WORD - 1 - point
    if lengths.max() > _WORD:
        words, later_faults = _digits(text[_WORD:], starts, lengths - _WORD, None)
        whole, decimals = whole * 10**_WORD + _as_integers(words), decimals + _WORD
        faults |= later_faults | (lengths > 2 * _WORD)
    np.divide(whole.view(np.int64), 10.0**decimals, out=values)
    odd = np.flatnonzero((faults != 0) | (lengths < point))
    if len(odd) > _MOST_ODD_CELLS * len(starts):
        return False
    for row in odd.tolist():
        if not cell(row).replace(b".", b"", 1).isdigit():
            return False
        values[row] = float(cell(row))
    return True


def _digits(text: NDArray[np.uint8], starts: Places, lengths: Places, point: int | None) -> tuple[Words, Words]:
    """A digit in each byte, with zeros for the point and past the cell's end; and bits where a byte is no digit."""
    zeros, headroom = ord("0") * _EACH_BYTE, (0x7F - 9) * _EACH_BYTE
    if point is not None:
        zeros, headroom = zeros ^ ((ord("0") ^ ord(".")) << 8 * point), headroom + (9 << 8 * point)
    aligned, first, shift = text.view("<u8"), starts >> 3, starts.view(np.uint64) << 3
    shift &= 63
    words, rest = aligned.take(first, mode="clip"), aligned[1:].take(first, mode="clip")
    words >>= shift
    rest <<= np.subtract(64, shift, out=shift)
    words |= rest
    words ^= zeros
    words &= _FIRST_BYTES.take(lengths, mode="clip")
    faults = np.add(words, headroom, out=rest)
    faults |= words
    faults &= 0x80 * _EACH_BYTE
    return words, faults


def _as_integers(words: Words) -> Words:
    """Join neighbouring digits, then pairs, then fours, in place. The first digit is in the lowest byte."""
    for digits in (1, 2, 4):
        pairs = words.view(f"<u{2 * digits}")
        pairs *= 1 + (10**digits << 8 * digits)
        pairs >>= 8 * digits
    return words
