"""Finished columns to a whole file: their pages end to end, and the footer that says where each is."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

import pyarrow as pa

from volsweep.outputs.parquet.columns import TIME, Column, Encoding
from volsweep.outputs.parquet.thrift import FALSE, Value, binary, i32, i64, listed, struct

_MAGIC = b"PAR1"
_ZSTD = i32(6)
_PHYSICAL = {pa.bool_(): i32(0), pa.int64(): i32(2), TIME: i32(2), pa.float64(): i32(5), pa.string(): i32(6)}
_LOGICAL = {
    pa.string(): {6: i32(0), 10: struct({1: struct({})})},
    TIME: {10: struct({8: struct({1: FALSE, 2: struct({2: struct({})})})})},  # microseconds, in no time zone
}
_ORDER_OF_ITS_TYPE = struct({1: struct({})})
_WRITER = binary(b"volsweep version 1")


def parquet_file(row_groups: Iterable[Mapping[str, Column]]) -> bytes:
    """There is at least one row group, and all have the same columns. One without rows gives only the schema."""
    parts: list[bytes | pa.Buffer] = [_MAGIC]
    groups, offset, total = [], len(_MAGIC), 0
    for columns in row_groups:
        if not (rows := next(iter(columns.values())).rows):
            continue
        chunks, total, size = [], total + rows, 0
        for name, column in columns.items():
            first, before = offset, size
            for page in filter(None, (column.dictionary, column.data)):
                parts += page.header, page.compressed
                last, offset, size = offset, offset + len(page.header) + len(page.compressed), size + page.size
            about = _described(name, column.kind, column.encoding, rows)
            about = about | {6: i64(size - before), 7: i64(offset - first), 9: i64(last)}
            if column.dictionary:
                about[11] = i64(first)
            if column.only_text is not None:
                about[12] = struct(dict.fromkeys((5, 6), binary(column.only_text)))
            chunks.append(struct({2: i64(first), 3: struct(about)}))
        groups.append(struct({1: listed(chunks), 2: i64(size), 3: i64(rows)}))
    schema, orders = _schema(tuple((name, column.kind, column.optional) for name, column in columns.items()))
    _, footer = struct({1: i32(2), 2: schema, 3: i64(total), 4: listed(groups), 6: _WRITER, 7: orders})
    return b"".join([*parts, footer, len(footer).to_bytes(4, "little"), _MAGIC])


@lru_cache(maxsize=256)
def _described(name: str, kind: pa.DataType, encoding: Encoding, rows: int) -> dict[int, Value]:
    encodings = listed([i32(each) for each in sorted({Encoding.PLAIN, Encoding.RLE, encoding})])
    return {1: _PHYSICAL[kind], 2: encodings, 3: listed([binary(name.encode())]), 4: _ZSTD, 5: i64(rows)}


@lru_cache(maxsize=16)
def _schema(fields: tuple[tuple[str, pa.DataType, bool], ...]) -> tuple[Value, Value]:
    elements = [struct({3: i32(0), 4: binary(b"schema"), 5: i32(len(fields))})]
    for name, kind, optional in fields:
        own = {1: _PHYSICAL[kind], 3: i32(optional), 4: binary(name.encode())}
        elements.append(struct(own | _LOGICAL.get(kind, {})))
    return listed(elements), listed([_ORDER_OF_ITS_TYPE] * len(fields))
