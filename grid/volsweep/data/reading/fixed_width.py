"""The fast path for lines that differ only in their digits, as in tick files with a fixed number of decimals."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

_ROWS_IN_CACHE = 1 << 13
_LONGEST_LINE = 128
_EXACT_DIGITS = 15
"""An integer of this many digits is exact as a float, so one division rounds as a parser does."""
_ZERO = ord("0")


def read_fixed_width(
    block: bytes, separator: str, stamp: tuple[str, int], floats: Mapping[str, int], fields: int
) -> pl.DataFrame | None:
    """The floats, and the stamps as rows of bytes. Columns come with their places among a line's `fields`.

    None unless every line is laid out exactly as the first.
    """
    width = block.find(b"\n", 0, _LONGEST_LINE) + 1
    if not width or len(block) % width or b'"' in block[:width] or not block[:width].isascii():
        return None
    cells = block[:width].decode().rstrip("\r\n").split(separator)
    if len(cells) != fields or not cells[stamp[1]][:1].isdigit():
        return None
    if not all(re.fullmatch(r"\d+(\.\d+)?", cells[p]) and len(cells[p]) <= _EXACT_DIGITS for p in floats.values()):
        return None
    starts = np.cumsum([0, *(len(cell) + 1 for cell in cells)])
    lines = np.frombuffer(block, np.uint8).reshape(-1, width)
    is_digit = lines[0] - np.uint8(_ZERO) <= 9
    least = np.tile(np.where(is_digit, np.uint8(_ZERO), lines[0]), (_ROWS_IN_CACHE, 1))
    leeway = np.tile(is_digit * np.uint8(9), (_ROWS_IN_CACHE, 1))

    values = {name: np.empty(len(lines)) for name in floats}
    for row in range(0, len(lines), _ROWS_IN_CACHE):
        piece = lines[row : row + _ROWS_IN_CACHE]
        digits = piece - least[: len(piece)]
        if (digits > leeway[: len(piece)]).any():
            return None
        for name, place in floats.items():
            cell = cells[place]
            whole: np.ndarray = np.zeros(len(piece), np.int32 if len(cell) <= 9 else np.int64)
            for column in starts[place] + np.flatnonzero([char != "." for char in cell]):
                whole *= 10
                whole += digits[:, column]
            np.divide(whole, 10.0 ** len(cell.partition(".")[2]), out=values[name][row : row + len(piece)])
    size = len(cells[stamp[1]])
    stamps = np.ndarray(len(lines), f"V{size}", block, starts[stamp[1]], (width,)).copy()
    return pl.DataFrame(
        [pl.Series(stamp[0], stamps.view(np.uint8).reshape(-1, size)), *map(pl.Series, values, values.values())]
    )


def as_text(stamps: pl.Series) -> pl.Series:
    """Stamps that came as rows of bytes as ordinary text. Any others stay as they are."""
    if stamps.dtype != pl.Array:
        return stamps
    return pl.Series([row.tobytes().decode() for row in stamps.to_numpy()])
