"""What `volsweep inspect` prints: how a file is read, or the table that comes out."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from volsweep.data.daily.entry import DailyEntry, ImpliedEntry
from volsweep.data.daily.files import DailyFile
from volsweep.data.daily.view import daily_view
from volsweep.data.entry import Names
from volsweep.data.intraday import IntradayEntry
from volsweep.data.intraday.stamps import clock_name, utc_batches
from volsweep.data.reading.fields import Fields, listed
from volsweep.data.reading.names import PRICES, find_name, require_name
from volsweep.data.reading.paths import find_files
from volsweep.data.reading.stream import Stream, has_time
from volsweep.data.reading.table import ORDER_WORDS, Table, open_tables
from volsweep.foundation.errors import InputError
from volsweep.foundation.settings import validated

_PRICED = (*PRICES, "bid", "ask")


class _AnyEntry(IntradayEntry, DailyEntry, ImpliedEntry):
    """The keys of every kind of source: which kind a file is shows only once it is open."""

    day_end: str | None = None
    symbols: Names | None = None


def inspect_file(
    path: Path, options: Mapping[str, Any], csv: bool, warn: Callable[[str], object] = lambda note: None
) -> Iterator[str]:
    """With `csv`, the notes go to `warn`."""
    entry = validated(_AnyEntry, {**options, "path": path})
    tables = open_tables(find_files(path, Path()), entry)
    intraday = any(map(has_time, tables))
    if csv and intraday:
        if entry.symbols:
            raise InputError(f"{path}: symbols: intraday rows are printed for one symbol. Choose it with symbol.")
        yield from _intraday_csv(list(map(Stream, tables)), entry)
        for table in tables:
            for note in table.cells.notes:
                warn(f"{table.name}: {note}.")
    elif csv:
        yield from _daily_csv(tables, entry, warn)
    else:
        for table in tables:
            facts = [*_form(table), *(_intraday_facts(table, entry) if intraday else _daily_facts(table, entry))]
            yield table.name
            yield from (f"  {label:<10}{fact}" for label, fact in facts)


def _form(table: Table) -> Iterator[tuple[str, str]]:
    cells = table.cells
    yield "format", cells.form + ("" if cells.headed else ", no header") + (", decimal commas" * (table.decimal == ","))
    if cells.vendor.name:
        yield "vendor", cells.vendor.name
    example = " ".join(cells.sample[column][0] for column in cells.dating.columns)
    spelling = ORDER_WORDS[table.order] if table.order and table.open_date else cells.dating.counts
    yield "dates", f"{' and '.join(cells.dating.columns)}, such as {example}" + (f" ({spelling})" if spelling else "")


def _columns(table: Table, sources: Mapping[str, str], many: bool = False) -> Iterator[tuple[str, str]]:
    yield "columns", ", ".join(name if name == column else f"{name} = {column}" for name, column in sources.items())
    others = [column for column in table.columns if column not in sources.values() and column != table.symbol_column]
    if others and not many:
        yield "others", listed(others, 30)


def _wanted(symbols: Sequence[str], entry: _AnyEntry) -> Sequence[str]:
    if entry.symbols in (None, ("all",)):
        return symbols
    return [require_name(symbol, symbols, "symbols", "symbol") for symbol in entry.symbols or ()]


def _daily_facts(table: Table, entry: _AnyEntry) -> Iterator[tuple[str, str]]:
    file = DailyFile(table, entry, entry.symbols is not None)
    symbol, many = entry.symbol, len(file.symbols) > 1
    if many and symbol is None:
        symbol = _wanted(file.symbols, entry)[0]
        way = "Choose one with symbol, or take them all with symbols: all."
        if file.fields.is_bare and file.fields.is_wide and not table.symbol_column:
            way = file.columns.way_to_choose()
        yield "symbols", f"{len(file.symbols):,}: {listed(file.symbols, 40)}"
        yield "", f"{way} Below is {symbol}."
    view = daily_view([file.series(symbol)], entry)
    dates = view.table["date"]
    yield "kind", view.frequency
    yield "rows", f"{len(dates):,}, from {dates[0]} to {dates[-1]}"
    if view.empty_rows:
        yield "", f"and {view.empty_rows:,} without a value"
    yield from _columns(table, view.sources, many and file.fields.is_wide)
    yield from view.facts.items()
    yield from (("note", note.removeprefix(f"{table.name}: ")) for note in view.notes)


def _daily_csv(tables: Sequence[Table], entry: _AnyEntry, warn: Callable[[str], object]) -> Iterator[str]:
    files = [DailyFile(table, entry, entry.symbols is not None) for table in tables]
    symbols = list(dict.fromkeys(symbol for file in files for symbol in file.symbols))
    if entry.symbols and len(symbols) > 1:
        views = {
            symbol: daily_view([file.series(symbol) for file in files if find_name(symbol, file.symbols)], entry)
            for symbol in _wanted(symbols, entry)
        }
        frames = (view.table.select("date", pl.lit(s).alias("symbol"), pl.exclude("date")) for s, view in views.items())
        frame = pl.concat(frames, how="diagonal")
        notes = [f"{symbol}: {note}" for symbol, view in views.items() for note in view.notes]
    else:
        view = daily_view([file.series(entry.symbol) for file in files], entry)
        frame, notes = view.table, view.notes
    for note in notes:
        warn(note)
    yield from frame.write_csv().splitlines()


def _intraday_facts(table: Table, entry: _AnyEntry) -> Iterator[tuple[str, str]]:
    fields = Fields(table, entry.chosen_columns())
    if fields.is_wide and entry.symbol is None and table.cells.headed:
        yield "kind", "intraday"
        yield "symbols", f"{listed(fields.symbols, 40)}. Choose one with column, or take them all with symbols: all."
        return
    stream = Stream(table)
    clock = clock_name(stream, entry)
    spans = [
        batch.select(pl.len(), first=pl.col("time").min(), last=pl.col("time").max())
        for batch in (utc_batches(stream, entry) if clock else stream.batches())
    ]
    rows, first, last = (
        pl.concat(spans).select(pl.col("len").cast(pl.Int64).sum(), pl.min("first"), pl.max("last")).row(0)
    )
    yield "kind", f"intraday {stream.kind}" + (", newest first" if stream.newest_first else "")
    yield "rows", f"{rows:,}, from {first} to {last}" + (" UTC" if clock else "")
    yield from _columns(table, {name: stream.column_of(name) for name in stream.columns})
    unknown = "unknown: set timezone, such as UTC, or America/New_York+7 for most brokers"
    yield "timezone", "in the stamps" if stream.has_offset else clock or unknown
    if stream.kind == "bars":
        stamp = entry.stamp or stream.stamp
        yield "stamp", f"at each bar's {stamp}" if stamp else "not stated: set stamp to start or end"
    yield from (("note", note) for note in table.cells.notes)


def _intraday_csv(streams: Sequence[Stream], entry: _AnyEntry) -> Iterator[str]:
    """Rows that are already in order are streamed. Any others are sorted in memory."""
    streams = sorted(streams, key=lambda stream: stream.first)
    names = [name for name in _PRICED if all(name in stream.columns for stream in streams)]
    bars = streams[0].kind == "bars"

    def batches() -> Iterator[pl.DataFrame]:
        for number, stream in enumerate(streams):
            for batch in utc_batches(stream, entry, names):
                yield batch.filter(pl.any_horizontal(pl.col(names).is_not_null())).with_columns(file=number)

    in_order, fractions, latest = True, False, pl.Series(dtype=pl.Int64)
    for batch in batches():
        times = latest.alias("time").append(batch["time"].to_physical())
        in_order &= bool((times.diff() >= int(bars)).all())
        fractions |= bool((times % 1_000_000 != 0).any())
        latest = times.tail(1)
    rows: Iterable[pl.DataFrame] = batches() if in_order else _sorted(pl.concat(batches()), streams, names, entry)
    yield ",".join(["timestamp", *names])
    for batch in rows:
        stamp = f"%Y-%m-%dT%H:%M:%S{'%.6f' * fractions}Z"
        yield from batch.select("time", *names).write_csv(include_header=False, datetime_format=stamp).splitlines()


def _sorted(
    rows: pl.DataFrame, streams: Sequence[Stream], names: Sequence[str], entry: _AnyEntry
) -> Iterator[pl.DataFrame]:
    if streams[0].kind != "bars":
        return (rows.reverse() if streams[0].newest_first else rows).sort("time", maintain_order=True).iter_slices()
    distinct = rows.unique(["time", *names], keep="first", maintain_order=True)
    clashes = distinct.filter(pl.col("time").is_duplicated()).sort("time", maintain_order=True)
    if len(clashes) and entry.conflicts is None:
        first, second = (streams[file].place(line) for file, line in clashes.select("file", "line").head(2).rows())
        raise InputError(
            f"{second}: the bar at {clashes['time'][0]} UTC conflicts with {first}. "
            "Delete one, or set conflicts: first or last to keep that row of the file."
        )
    return rows.unique("time", keep=entry.conflicts or "first", maintain_order=True).sort("time").iter_slices()
