"""The store's files are Parquet with a checksum on every page, so that damage is never read as a number."""

import json
from collections.abc import Mapping

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

UNREADABLE = (pa.ArrowException, OSError, ValueError, KeyError, TypeError)


class Damaged(Exception):
    pass


def encoded(table: pa.Table, metadata: Mapping[str, str] | None = None) -> memoryview:
    sink = pa.BufferOutputStream()
    table = table.replace_schema_metadata({"shape": _shape(table), **(metadata or {})})
    packing = {"use_dictionary": False, "compression": "zstd", "compression_level": 1, "data_page_size": 2**23}
    pq.write_table(table, sink, write_page_checksum=True, write_statistics=False, **packing)
    return memoryview(sink.getvalue())


def decoded(content: bytes) -> pa.Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        table = file.read(use_threads=False)
        if len(table) == file.metadata.num_rows and table.schema.metadata[b"shape"] == _shape(table):
            return table
    except UNREADABLE:
        pass
    raise Damaged


def _shape(table: pa.Table) -> bytes:
    """Parquet's checksums do not cover its footer, where the column names and the number of rows are."""
    return json.dumps([len(table), table.column_names]).encode()


def encode_tables(pieces: Mapping[str, Mapping[str, pd.DataFrame]]) -> memoryview:
    """The tables of several steps of an evaluation, as one file."""
    rows: list[tuple[str, str | None, bytes | None]] = [(step, None, None) for step in pieces]
    for step, tables in pieces.items():
        for name, frame in tables.items():
            sink, table = pa.BufferOutputStream(), pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
            with pa.ipc.new_stream(sink, table.schema) as stream:
                stream.write_table(table)
            rows.append((step, name, sink.getvalue().to_pybytes()))
    schema = pa.schema({"step": pa.string(), "name": pa.string(), "table": pa.large_binary()})
    return encoded(pa.table([[row[column] for row in rows] for column in range(3)], schema))


def decode_tables(content: bytes) -> dict[str, dict[str, pd.DataFrame]]:
    pieces: dict[str, dict[str, pd.DataFrame]] = {}
    for step, name, table in zip(*decoded(content).to_pydict().values(), strict=True):
        if name is None:
            pieces[step] = {}
        else:
            pieces[step][name] = pa.ipc.open_stream(table).read_pandas(use_threads=False)
    return pieces
