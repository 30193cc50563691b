"""One column of one row group, as finished pages. Each function is the encoding that suits a kind of column."""

from collections.abc import Sequence
from enum import IntEnum
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from volsweep.outputs.parquet.thrift import i32, signed, struct, varint

TIME = pa.timestamp("us")
FAST, THOROUGH = -1, 3
"""Levels of zstd. Below 3 it misses many of the repeats between cells."""

_DELTAS_IN_BLOCK, _MINIBLOCKS = 128, 4


class Encoding(IntEnum):
    PLAIN = 0
    RLE = 3
    DELTA_BINARY_PACKED = 5
    RLE_DICTIONARY = 8
    BYTE_STREAM_SPLIT = 9


class Page(NamedTuple):
    header: bytes
    compressed: pa.Buffer
    size: int
    """With its header, before compression."""


class Column(NamedTuple):
    kind: pa.DataType
    optional: bool
    rows: int
    encoding: Encoding
    data: Page
    dictionary: Page | None = None
    only_text: bytes | None = None
    """The text of every row, if it is the same. It lets a reader pass over the file."""


def runs(values: Sequence[Any], lengths: Sequence[int], kind: pa.DataType, optional: bool = True) -> Column:
    """Each of `values`, which may be None, in as many rows as its length."""
    pairs, rows = [pair for pair in zip(values, lengths, strict=True) if pair[1]], sum(lengths)
    levels = _sized(_runs([(value is not None, length) for value, length in pairs], 1)) if optional else b""
    pairs = [pair for pair in pairs if pair[0] is not None]
    if not pairs:
        return _column(kind, optional, rows, Encoding.PLAIN, levels)
    if kind == pa.bool_():
        return _column(kind, optional, rows, Encoding.RLE, levels + _sized(_runs(pairs, 1)))
    places = {value: place for place, value in enumerate(dict.fromkeys(value for value, _ in pairs))}
    width = _bytes_for(len(places))
    content = levels + bytes([8 * width]) + _runs([(places[value], length) for value, length in pairs], width)
    column = _column(kind, optional, rows, Encoding.RLE_DICTIONARY, content)
    if kind != pa.string():
        return column._replace(dictionary=_dictionary(np.array(list(places), kind.to_pandas_dtype())))
    only_text = pairs[0][0].encode() if len(places) == 1 else None
    return column._replace(dictionary=_texts(tuple(places)), only_text=only_text)


def labels(texts: tuple[str, ...], places: NDArray[np.integer[Any]]) -> Column:
    content = _places(places, len(texts))
    return _column(pa.string(), False, len(places), Encoding.RLE_DICTIONARY, content)._replace(dictionary=_texts(texts))


def looked_up(table: NDArray[Any], places: NDArray[np.int64]) -> Column:
    """`table[places]`, of times or of numbers. A number that is NaN becomes an empty cell."""
    optional, rows, levels = table.dtype.kind == "f", len(places), b""
    if optional:
        present = ~np.isnan(table)[places]
        levels, places = _levels(present), places[present]
    content = levels + _places(places, len(table))
    column = _column(pa.float64() if optional else TIME, optional, rows, Encoding.RLE_DICTIONARY, content, THOROUGH)
    return column._replace(dictionary=_dictionary(table))


def numbers(values: NDArray[np.float64], level: int, present: NDArray[np.bool_] | None = None) -> Column:
    """All first bytes come together, then all second ones and so on, since signs and exponents repeat."""
    kept = np.ascontiguousarray(values if present is None else values[present], "<f8")
    planes = kept.view(np.uint8).reshape(-1, 8).T.copy().ravel().data
    content = planes if present is None else _levels(present) + planes
    return _column(pa.float64(), present is not None, len(values), Encoding.BYTE_STREAM_SPLIT, content, level)


def flags(values: NDArray[np.bool_]) -> Column:
    return _column(pa.bool_(), False, len(values), Encoding.PLAIN, np.packbits(values, bitorder="little").data)


def rising(times: NDArray[np.datetime64]) -> Column:
    """One or more times in order, as their steps. Steps take whole bytes, and the compressor finds their repeats."""
    ticks = times.astype("datetime64[us]").view(np.int64)
    blocks = -(-(len(ticks) - 1) // _DELTAS_IN_BLOCK)
    steps = np.zeros(blocks * _DELTAS_IN_BLOCK, "<u8")
    steps[: len(ticks) - 1] = np.diff(ticks)
    width = -(-int(steps.max(initial=1)).bit_length() // 8)
    # A block starts with its least step, for which zero will do, and the bits that each miniblock gives a step.
    table = np.zeros((blocks, 1 + _MINIBLOCKS + _DELTAS_IN_BLOCK * width), np.uint8)
    table[:, 1 : 1 + _MINIBLOCKS] = 8 * width
    table[:, 1 + _MINIBLOCKS :] = steps.view(np.uint8).reshape(-1, 8)[:, :width].reshape(-1, _DELTAS_IN_BLOCK * width)
    unused = -(len(ticks) - 1) % _DELTAS_IN_BLOCK // (each := _DELTAS_IN_BLOCK // _MINIBLOCKS)
    header = varint(_DELTAS_IN_BLOCK) + varint(_MINIBLOCKS) + varint(len(ticks)) + signed(int(ticks[0]))
    content = header + table.tobytes()[: table.size - unused * each * width]
    return _column(TIME, False, len(ticks), Encoding.DELTA_BINARY_PACKED, content, THOROUGH)


def _column(
    kind: pa.DataType, optional: bool, rows: int, encoding: Encoding, content: bytes | memoryview, level: int = FAST
) -> Column:
    return Column(kind, optional, rows, encoding, _page(0, {5: _data_header(rows, encoding)}, content, level))


@lru_cache(maxsize=256)
def _data_header(rows: int, encoding: Encoding) -> tuple[int, bytes]:
    return struct({1: i32(rows), 2: i32(encoding), 3: i32(Encoding.RLE), 4: i32(Encoding.RLE)})


def _dictionary(values: NDArray[Any]) -> Page:
    return _dictionary_page(
        len(values), values.astype("<M8[us]" if values.dtype.kind == "M" else values.dtype).tobytes()
    )


@lru_cache(maxsize=256)
def _texts(texts: tuple[str, ...]) -> Page:
    return _dictionary_page(len(texts), b"".join(_sized(text.encode()) for text in texts))


def _dictionary_page(count: int, content: bytes) -> Page:
    return _page(2, {7: struct({1: i32(count), 2: i32(Encoding.PLAIN)})}, content, THOROUGH)


def _page(kind: int, own: dict[int, tuple[int, bytes]], content: bytes | memoryview, level: int) -> Page:
    compressed = _zstd(level).compress(content)
    _, header = struct({1: i32(kind), 2: i32(len(content)), 3: i32(len(compressed)), **own})
    return Page(header, compressed, len(header) + len(content))


@cache
def _zstd(level: int) -> pa.Codec:
    return pa.Codec("zstd", level)


def _bytes_for(entries: int) -> int:
    return 1 if entries <= 2**8 else 2 if entries <= 2**16 else 4


def _runs(pairs: Sequence[tuple[int, int]], width: int) -> bytes:
    merged: list[list[int]] = []
    for value, length in pairs:
        if merged and merged[-1][0] == value:
            merged[-1][1] += length
        else:
            merged.append([value, length])
    return b"".join([varint(length << 1) + value.to_bytes(width, "little") for value, length in merged])


def _places(places: NDArray[np.integer[Any]], entries: int) -> bytes:
    """Bit-packed in groups of eight. At a width of whole bytes, that is the array as it lies in memory."""
    width, groups = _bytes_for(entries), -(-len(places) // 8)
    padding = bytes(width * (-len(places) % 8))
    return b"".join([bytes([8 * width]), varint(groups << 1 | 1), places.astype(f"<u{width}").data, padding])


def _levels(present: NDArray[np.bool_]) -> bytes:
    bits = np.packbits(present, bitorder="little")
    return _sized(varint(len(bits) << 1 | 1) + bits.data)


def _sized(content: bytes) -> bytes:
    return len(content).to_bytes(4, "little") + content
