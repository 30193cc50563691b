"""What `volsweep inspect` prints: how a file is read, or the table that comes out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from volsweep.data.daily.checks import could_be_prices, frequency, require_prices
from volsweep.data.daily.entry import DailyEntry, ImpliedEntry
from volsweep.data.daily.files import DailyFile
from volsweep.data.daily.joining import join_series
from volsweep.data.daily.proxies import default_proxy
from volsweep.data.daily.series import Series
from volsweep.data.daily.units import convert_variances
from volsweep.data.intraday import IntradayEntry
from volsweep.data.intraday.stamps import clock_name, utc_batches
from volsweep.data.reading.fields import Fields, listed
from volsweep.data.reading.names import FIELDS, PRICES
from volsweep.data.reading.paths import find_files
from volsweep.data.reading.stream import Stream, has_time
from volsweep.data.reading.table import ORDER_WORDS, Table, open_tables
from volsweep.foundation.errors import InputError
from volsweep.foundation.settings import validated

_PRICED = (*PRICES, "bid", "ask")


class _AnyEntry(IntradayEntry, DailyEntry, ImpliedEntry):
    """The keys of every kind of source: which kind a file is shows only once it is open."""

    day_end: str | None = None


def inspect_file(path: Path, options: Mapping[str, Any], csv: bool) -> Iterator[str]:
    entry = validated(_AnyEntry, {**options, "path": path})
    tables = open_tables(find_files(path, Path()), entry)
    intraday = any(map(has_time, tables))
    if csv:
        yield from _intraday_csv(list(map(Stream, tables)), entry) if intraday else _daily_csv(tables, entry)
        return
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


def _checked(file: DailyFile, symbol: str | None, entry: _AnyEntry) -> Series:
    series = file.series(symbol)
    if not series.guessed:
        require_prices(series)
    convert_variances(series, entry.units)
    return series


def _daily_facts(table: Table, entry: _AnyEntry) -> Iterator[tuple[str, str]]:
    file = DailyFile(table, entry)
    symbol, many = entry.symbol, len(file.symbols) > 1
    if many and symbol is None:
        symbol = file.symbols[0]
        how = "column" if file.fields.is_bare and file.fields.is_wide else "symbol"
        yield "symbols", f"{len(file.symbols):,}: {listed(file.symbols, 40)}"
        yield "", f"Choose one with {how}, or take them all with symbols: all. Below is {symbol}."
    series = _checked(file, symbol, entry)
    columns, step = series.columns, frequency(series.dates)
    yield "kind", step + ("" if step == "daily" else ": a study needs daily data, and refuses this file")
    yield "rows", f"{len(series.dates):,}, from {series.dates[0]} to {series.dates[-1]}"
    if series.counts["empty_rows"]:
        yield "", f"and {series.counts['empty_rows']:,} without a value"
    yield from _columns(table, series.sources, many and file.fields.is_wide)
    if series.units:
        units = "percent squared" if series.units == "percent" else series.units
        yield "units", f"{units} ({'as given' if series.units_given else 'inferred'}); outputs are in percent squared"
    if series.guessed and not could_be_prices(columns["close"]):
        yield "note", "The values do not move like prices. For variances, name the column with rv, or set holds: rv."
    elif "rv" not in columns and (proxy := entry.proxy or default_proxy(columns)):
        yield "variance", f"none in the file: as a daily source, rv is the {proxy} proxy"
    if series.counts["conflicting_rows"]:
        yield "note", f"{series.counts['conflicting_rows']:,} conflicting rows were dropped."
    if "rv" in columns and (unusable := int((columns["rv"] <= 0).sum())):
        yield "note", f"rv is zero or negative on {unusable:,} days, which a study drops."
    yield from (("note", note.removeprefix(f"{table.name}: ")) for note in series.notes if "(units" not in note)


def _daily_csv(tables: Sequence[Table], entry: _AnyEntry) -> Iterator[str]:
    series = join_series([_checked(DailyFile(table, entry), entry.symbol, entry) for table in tables], entry.conflicts)
    names = [name for name in (*FIELDS, *entry.columns) if name in series.columns]
    frame = pl.DataFrame({"date": series.dates, **{name: series.columns[name] for name in names}}, nan_to_null=True)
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
