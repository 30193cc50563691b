"""Bars, quotes or trades from a file of any size, in batches."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import islice

import numpy as np
import polars as pl

from volsweep.data.entry import FileEntry
from volsweep.data.reading.fields import Fields, listed, several_symbols
from volsweep.data.reading.names import EXCHANGE_NAMES, PRICES, plain
from volsweep.data.reading.paths import Source
from volsweep.data.reading.spellings import DAY, SECOND
from volsweep.data.reading.stamps import MICROSECOND
from volsweep.data.reading.table import Table, open_tables
from volsweep.foundation.errors import InputError

_QUOTE = ("bid", "ask")
_STAMPS_BY_NAME = {
    **dict.fromkeys(["opentime", "klineopentime", "starttime", "windowstart"], "start"),
    **dict.fromkeys(["closetime", "endtime"], "end"),
}


class Stream:
    """What the head of a file shows, and its rows in file order."""

    def __init__(self, table: Table) -> None:
        self.table, self.name = table, table.name
        self._fields = _price_fields(table)
        venues = [c for c in table.columns if plain(c) in EXCHANGE_NAMES and c not in table.numeric]
        self._texts = {"exchange": venues[0]} if venues else {}
        self.columns = (*self._fields, *self._texts)
        bars = {"open", "high", "low"} & set(self._fields)
        self.kind = "quotes" if "bid" in self._fields else "bars" if bars else "trades"

        head, vendor, dating = table.head, table.cells.vendor, table.cells.dating
        self.has_offset = head["offset"][0] is not None
        """If so, `time` is in UTC."""
        self.has_time = has_time(table) or (len(head) == 1 and (self.has_offset or dating.time is not None))
        times = (_in_utc(head) if self.has_offset else head["time"]).drop_nulls()
        self.first: datetime = times[0]
        steps = np.diff(times.to_physical().to_numpy())
        self.newest_first = bool((steps < 0).sum() > (steps > 0).sum())

        self.vendor = vendor.name
        in_utc = any(re.search(r"(utc|gmt)(?! ?[-+])", column.lower()) for column in dating.columns)
        self.timezone = vendor.timezone or ("UTC" if in_utc else None)
        self.stamp = _STAMPS_BY_NAME.get(plain(dating.date), vendor.stamp)

    @property
    def notes(self) -> list[str]:
        """Complete once the batches have been read."""
        return [f"{self.name}: {note}" for note in self.table.cells.notes]

    def place(self, line: int) -> str:
        return self.table.place(line)

    def column_of(self, field: str) -> str:
        """The file's own name for one of `columns`."""
        return (self._fields | self._texts)[field]

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
        """`time`, `line` and the columns asked for, with null for a missing value."""
        wanted = list(self.columns if columns is None else columns)
        numbers = {field: column for field, column in self._fields.items() if field in wanted}
        texts = {field: column for field, column in self._texts.items() if field in wanted}
        if self.table.symbol_column:
            texts["symbol"] = self.table.symbol_column
        batches = self.table.batches(numbers, texts)
        if self.table.symbol_column:
            batches = self._of_one_symbol(batches)
        if self.table.cells.vendor.one_sided:
            batches = _with_both_sides(batches, [side for side in _QUOTE if side in numbers])
        for batch in batches:
            if batch["offset"].null_count() != (0 if self.has_offset else len(batch)):
                line = batch.filter(pl.col("offset").is_null() == self.has_offset)["line"][0]
                raise InputError(f"{self.place(line)}: some stamps carry a UTC offset and some do not. Use one form.")
            time = _in_utc(batch) if self.has_offset else batch["time"]
            yield pl.DataFrame([time, *(batch[column] for column in ("line", *wanted))])

    def _of_one_symbol(self, batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        symbol, seen = self.table.entry.symbol, set()
        for batch in batches:
            seen |= set(batch["symbol"].drop_nulls().unique())
            if symbol is None and len(seen) > 1:
                raise several_symbols(self.name, sorted(seen))
            if len(batch := batch if symbol is None else batch.filter(symbol=symbol)):
                yield batch
        if symbol is not None and symbol not in seen:
            raise InputError(f"{self.name}: symbol: it has no rows for {symbol}, only for {listed(sorted(seen))}.")


def open_streams(sources: Sequence[Source], entry: FileEntry) -> list[Stream]:
    """The streams of one asset's files, by their first rows' times."""
    return sorted(map(Stream, open_tables(sources, entry)), key=lambda stream: stream.first)


def has_time(table: Table) -> bool:
    """Whether a symbol's first rows are less than a day apart. Daily rows may carry a time too, such as 16:00."""
    times = table.head["time"]
    dates_alone = times.n_unique() > 1 and not (times.to_physical().to_numpy() % DAY).any()
    if table.symbol_column and len(set(table.cells.sample[table.symbol_column])) > 1 and not dates_alone:
        rows = pl.concat(islice(table.batches({}, {"symbol": table.symbol_column}), 2))
        times = rows.filter(pl.col("symbol") == pl.col("symbol").drop_nulls().first())["time"]
    instants = np.unique(times.to_physical().to_numpy())
    if len(instants) < 2:
        return bool((instants % (60 * SECOND)).any() or (len(times) > 1 and (instants % DAY).any()))
    return bool((np.diff(instants) < 20 * 3600 * SECOND).mean() > 0.3)


def stream_symbols(tables: Sequence[Table]) -> list[str]:
    """The symbols in intraday files. A long file is read to its end."""
    symbols: dict[str, None] = {}
    for table in tables:
        if table.symbol_column:
            for batch in table.batches({}, {"symbol": table.symbol_column}):
                symbols |= dict.fromkeys(batch["symbol"].drop_nulls().unique(maintain_order=True))
        elif (fields := Fields(table, table.entry.chosen_columns())).is_wide:
            symbols |= dict.fromkeys(fields.symbols)
    return list(symbols)


def _in_utc(rows: pl.DataFrame) -> pl.Series:
    return (rows["time"].to_physical() - rows["offset"]).cast(MICROSECOND)


def _price_fields(table: Table) -> dict[str, str]:
    """Bars if there are any, else quotes, else trades, unless the user named the columns of another kind."""
    chosen = table.entry.chosen_columns()
    fields = Fields(table, chosen).of(table.entry.symbol)
    quoted = all(side in fields for side in _QUOTE)
    barred = {"high", "low", "close"} <= set(fields)
    if quoted and ({*_QUOTE} & {*chosen} or not (barred or "close" in chosen)):
        kept: tuple[str, ...] = _QUOTE
    elif "close" in fields:
        kept = PRICES
    else:
        raise InputError(
            f"{table.name}: no prices were recognised among {listed(table.numeric)}. "
            "Name the column with close, or the columns with bid and ask."
        )
    return {field: fields[field] for field in (*kept, "volume") if field in fields}


def _with_both_sides(batches: Iterator[pl.DataFrame], sides: Sequence[str]) -> Iterator[pl.DataFrame]:
    standing: dict[str, float | None] = dict.fromkeys(sides)
    for batch in batches:
        batch = batch.with_columns(pl.col(s).forward_fill().fill_null(pl.lit(standing[s], pl.Float64)) for s in sides)
        standing = {side: batch[side][-1] for side in sides}
        yield batch
