"""Our Parquet writer, read back by two independent readers: Arrow's in C++ and Polars' in Rust."""

import io

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

from volsweep.outputs.parquet.columns import FAST, THOROUGH, flags, labels, looked_up, numbers, rising, runs
from volsweep.outputs.parquet.file import parquet_file


def made_up(rows, seed, entries=300):
    """Columns of every encoding, and the table that they stand for."""
    random = np.random.default_rng(seed)
    lengths = random.multinomial(rows, np.ones(entries) / entries).tolist()
    owners, places = np.repeat(np.arange(entries), lengths), random.integers(entries, size=rows)
    times = np.datetime64("1965-03-01", "us") + np.cumsum(random.integers(0, 9, max(rows, entries))).astype("m8[D]")
    values, present = random.normal(size=rows), random.random(rows) < 0.8
    values[::7], values[1::11], values[2::13] = np.nan, np.inf, -0.0
    table = np.where(random.random(entries) < 0.1, np.nan, random.normal(size=entries))
    texts = tuple(f"€ {number}" for number in range(entries))
    settings = {
        "text": (pa.string(), list(texts)),
        "gappy_text": (pa.string(), random.choice(np.array(["", "a", None]), entries).tolist()),
        "whole": (pa.int64(), random.choice(np.array([-1, 2**40, None]), entries).tolist()),
        "real": (pa.float64(), random.choice(np.array([0.025, 1, None]), entries).tolist()),
        "switch": (pa.bool_(), random.choice(np.array([True, False, None]), entries).tolist()),
        "nothing": (pa.float64(), [None] * entries),
    }
    pairs = {
        name: (runs(each, lengths, kind, name != "text"), pa.array(each, kind).take(owners))
        for name, (kind, each) in settings.items()
    }
    pairs |= {
        "label": (labels(texts, places), pa.array(texts).take(places)),
        "time": (looked_up(times[:entries], places), pa.array(times[places])),
        "entry": (looked_up(table, places), pa.array(table[places], from_pandas=True)),
        "number": (numbers(values, FAST), pa.array(values)),
        "gappy_number": (numbers(values, THOROUGH, present), pa.array(values, mask=~present)),
        "flag": (flags(present), pa.array(present)),
    }
    if rows:
        pairs["rising"] = rising(times[:rows]), pa.array(times[:rows])
    return {name: pair[0] for name, pair in pairs.items()}, pa.table({name: pair[1] for name, pair in pairs.items()})


def assert_holds(content, expected):
    wanted = pl.from_arrow(expected)
    for found in (pl.from_arrow(pq.read_table(pa.BufferReader(content))), pl.read_parquet(io.BytesIO(content))):
        assert found.schema == wanted.schema
        assert found.equals(wanted)


@pytest.mark.parametrize("rows", [0, 1, 2, 7, 8, 9, 33, 34, 128, 129, 130, 257, 5000])
def test_every_encoding_reads_back(rows):
    columns, expected = made_up(rows, seed=rows)
    assert_holds(parquet_file([columns]), expected)


@pytest.mark.parametrize("entries", [1, 256, 257, 2**16 + 1])
def test_dictionaries_of_any_size(entries):
    columns, expected = made_up(3 * entries, seed=1, entries=entries)
    assert_holds(parquet_file([columns]), expected)


def test_many_row_groups_of_which_some_are_empty():
    groups, tables = zip(*(made_up(50 + seed, seed) for seed in range(17)), strict=True)
    empty = made_up(0, 0)[0] | {"rising": looked_up(np.zeros(1, "M8[us]"), np.zeros(0, int))}
    assert_holds(parquet_file([empty, *groups, empty]), pa.concat_tables(tables))


def test_a_reader_can_pass_over_other_assets(tmp_path):
    groups = [{"asset": runs([name, name], [2, 3], pa.string(), False)} for name in ("EUR/USD", "Åbo", "SPX")]
    (file := tmp_path / "part.parquet").write_bytes(parquet_file(groups))
    (fragment,) = ds.dataset(file).get_fragments()
    assert [len(fragment.split_by_row_group(ds.field("asset") == name)) for name in ("Åbo", "DAX")] == [1, 0]
    assert len(pl.scan_parquet(file).filter(pl.col("asset") == "Åbo").collect()) == 5
