"""A daily file, parsed once, as a series for any of its symbols."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import polars as pl

from volsweep.data.daily.columns import Columns
from volsweep.data.daily.entry import DailyEntry, DatedEntry
from volsweep.data.daily.series import ADJUSTED, CHANGES, RETURNS, SEMIVARIANCE_TOTAL, UNADJUSTED, Series, Values
from volsweep.data.daily.symbols import by_security, refuse_unnamed_symbols
from volsweep.data.intraday.clocks import parse_zone
from volsweep.data.reading import limits
from volsweep.data.reading.change_names import change_meaning
from volsweep.data.reading.fields import listed, several_symbols
from volsweep.data.reading.names import FIELDS, QUARTICITIES, VARIANCES, find_name, meaning, plain, require_name
from volsweep.data.reading.stream import has_time
from volsweep.data.reading.table import Table
from volsweep.foundation.errors import InputError

_SATURDAY, _SUNDAY = 6, 7
_SIGNED_PRICES = ("prc", "bidlo", "askhi", "openprc")
"""CRSP's. A minus sign marks a quote on a day without trades, and zero a day without either."""


class DailyFile:
    """`many` says that the user asks for the file's symbols."""

    def __init__(self, table: Table, entry: DatedEntry, many: bool = False) -> None:
        self.table, self.entry = table, entry
        chosen = (find_name(name, table.columns) for name in entry.chosen_columns().values())
        # Keys that cannot clash with `date` or `line`.
        self._keys = {c: str(place) for place, c in enumerate(dict.fromkeys([*table.numeric, *filter(None, chosen)]))}
        self._notes: list[str] = []
        self._rows = self._unsigned(self._parsed())
        filled = [c for c in table.numeric if meaning(c) or c in table.faults or self._rows[self._keys[c]].count()]
        self.columns = Columns(table, entry, filled, self._values, many)
        self.fields = self.columns.fields
        if table.symbol_column is None and entry.conflicts is None:
            refuse_unnamed_symbols(table, self._rows, self._also_choose)

    @cached_property
    def symbols(self) -> list[str]:
        """Those of a long or a wide file. A file that names none has none."""
        if self.table.symbol_column:
            return [symbol for symbol in self._by_symbol if symbol]
        return self.columns.symbols if self.fields.is_wide or len(self.columns.symbols) == 1 else []

    def series(self, symbol: str | None, only: str | None = None) -> Series:
        """The rows that hold a value, without exact duplicates. With `only`, just that field."""
        table, holds = self.table, getattr(self.entry, "holds", None)
        long = table.symbol_column is not None and (len(self.symbols) > 1 or not self.fields.is_wide)
        rows = self._rows_of(symbol) if long else self._rows
        sources = self._sources(None if long else symbol, only)
        chosen = self._chosen(sources, holds)
        # These only adjust the close: they neither make a day nor stop the reading.
        aids = {ADJUSTED, UNADJUSTED, RETURNS} - chosen if "close" in sources else set()
        main = {name: column for name, column in sources.items() if name not in aids}
        for column in main.values():
            if column in table.faults:
                raise table.faults[column]
        guessed = self._is_guessed(main, chosen)
        own = {} if only else self._own_columns(main, symbol, guessed)
        keys = {name: self._keys[column] for name, column in (own | sources).items()}
        counts = Counter(rows_read=len(rows))
        used = list({keys[name] for name in main})
        rows = rows.select("date", "line", *set(keys.values())).filter(pl.any_horizontal(pl.col(used).is_not_null()))
        counts["empty_rows"] = counts["rows_read"] - len(rows)
        for name, column in main.items():
            if (name in chosen or rows.is_empty()) and not rows[keys[name]].count():
                raise InputError(f"{table.name}: column {column} holds no values{f' for {symbol}' if symbol else ''}.")
        self._refuse_mixed_orders(rows)
        rows = self._one_a_day(rows.sort("date", maintain_order=True), used, counts)
        columns = {name: np.array(rows[key].to_numpy(), np.float64) for name, key in keys.items()}
        series = Series(
            table.name,
            rows["date"].to_numpy(),
            {name: values for name, values in columns.items() if not np.isnan(values).all()},
            rows["line"].to_numpy(),
            table.row_word,
            {name: column for name, column in sources.items() if not np.isnan(columns[name]).all()},
            chosen,
            guessed and not holds,
            counts=counts,
            notes=[f"{table.name}: {note}." for note in self._remarks(sources, counts)],
            entry=self.entry if isinstance(self.entry, DailyEntry) else None,
        )
        if returns := series.sources.get(RETURNS):
            series.peer_size = self.columns.peer_size(returns)
            series.percent_signs = any("%" in cell for cell in (returns, *table.cells.sample[returns]))
        return series

    def _sources(self, symbol: str | None, only: str | None) -> dict[str, str]:
        table, sources = self.table, self.columns.of(symbol)
        if only is not None:
            found = sources.get(only) or (table.numeric[0] if len(table.numeric) == 1 else None)
            sources = {only: found} if found else {}
        else:
            sources = {k: c for k, c in sources.items() if k != "volume" or len(sources) == 1}
            sources = self._at_the_chosen_frequency(sources)
        if not sources:
            raise InputError(f"{table.name}: no column was recognised as the values. Name it with column.")
        return sources

    def _chosen(self, sources: dict[str, str], holds: str | None) -> frozenset[str]:
        """The fields that the user has named or declared."""
        chosen = {*self.entry.chosen_columns(), *filter(None, [CHANGES.get(holds or "", holds)])}
        if "close" in chosen and "close" not in sources:
            chosen |= set(CHANGES.values())
        elif not self.entry.close and {ADJUSTED, RETURNS} & set(sources):
            chosen.discard("close")  # `column` named the symbol
        return frozenset(chosen & set(sources))

    def _is_guessed(self, sources: dict[str, str], chosen: frozenset[str]) -> bool:
        if key := next((key for key in CHANGES.values() if key in sources and key not in chosen), None):
            name = change_meaning(sources[key])
            return "rv" not in sources and (name is None or bool(name.symbol and not self.fields.is_wide))
        return "close" in sources and "close" not in self.fields.chosen and self.fields.is_bare

    def _remarks(self, sources: dict[str, str], counts: Counter[str]) -> Iterator[str]:
        yield from (*self.table.cells.notes, *self._notes)
        if counts["duplicate_rows"]:
            yield f"{counts['duplicate_rows']:,} exact duplicate rows were dropped"
        for column in sources.values():
            if column in self.table.faults:
                yield f"text in {column} counts as missing"
            elif column in self.table.lettered:
                yield f"a letter in {column} is a missing return"

    def _values(self, column: str) -> Values:
        """One symbol's rows after another's."""
        rows = self._by_symbol.values() if self.table.symbol_column else [self._rows]
        return np.concatenate([np.asarray(part[self._keys[column]].to_numpy(), np.float64) for part in rows])

    def _also_choose(self) -> str:
        """What a long file needs beside its symbol, so that one refusal says all."""
        if not (self.fields.is_wide and self.fields.is_bare):
            return ""
        return f" It also has several value columns: {listed(self.fields.symbols)}. {self.columns.way_to_choose(True)}"

    def _unsigned(self, rows: pl.DataFrame) -> pl.DataFrame:
        signed = {c: key for c, key in self._keys.items() if plain(c) in _SIGNED_PRICES and (rows[key] <= 0).any()}
        if not signed or "prc" not in map(plain, self._keys) or getattr(self.entry, "holds", None) == "pnl":
            return rows
        self._notes.append(f"as in CRSP, a minus sign in {', '.join(signed)} marks a quote, and zero a missing price")
        return rows.with_columns(pl.col(*signed.values()).abs().replace(0, None))

    def _parsed(self) -> pl.DataFrame:
        table = self.table
        if has_time(table):
            raise InputError(
                f"{table.name}: it has many rows a day, so it is intraday data. Give it as intraday, not as daily "
                "or implied, or turn it into daily measures with volsweep measures."
            )
        texts = {"symbol": table.symbol_column} if table.symbol_column else {}
        permno = next((column for column in table.columns if plain(column) == "permno"), None)
        if permno and permno != table.symbol_column and not self.entry.symbol_column:
            texts["permno"] = permno
        batches, values = [], 0
        for batch in table.batches({key: column for column, key in self._keys.items()}, texts, lenient=True):
            batches.append(batch)
            if (values := values + batch.height * batch.width) > limits.MOST_DAILY_VALUES:
                raise InputError(
                    f"{table.name}: it holds more than {limits.MOST_DAILY_VALUES:,} values, the limit for a daily "
                    "file. Split it by symbol."
                )
        rows = pl.concat(batches)
        rows = rows.with_columns(date=self._days(rows))
        return by_security(rows, self._notes) if {"symbol", "permno"} <= set(texts) else rows

    def _days(self, rows: pl.DataFrame) -> pl.Series:
        """A stamp keeps the calendar day that it shows, unless `timezone` names the calendar."""
        if self.entry.timezone and not rows["offset"].null_count():
            zone = parse_zone(self.entry.timezone)
            utc = (rows["time"] - rows["offset"].cast(pl.Duration("us"))).dt.replace_time_zone("UTC")
            local = utc.dt.convert_time_zone(zone.name).dt.replace_time_zone(None)
            return (local + pl.Series([zone.shift], dtype=pl.Duration("us"))).dt.date()
        weekday = rows["time"].dt.weekday()
        eve = (weekday == _SUNDAY) & (rows["offset"] == 0) & (rows["time"].dt.hour() >= 11)
        if eve.sum() > max(2, 0.05 * len(rows)) and not (weekday == _SATURDAY).any():
            row = eve.arg_true()[0]
            raise InputError(
                f"{self.table.place(rows['line'][row])}: {rows['time'][row]} UTC is a Sunday, as many rows are, so "
                "the stamps seem to mark the eve of each trading day. Set timezone to a zone in which they fall on "
                "their own day, such as Asia/Tokyo, or to UTC to keep them."
            )
        return rows["time"].dt.date()

    @cached_property
    def _by_symbol(self) -> dict[str, pl.DataFrame]:
        rows = self._rows.with_columns(pl.col("symbol").fill_null(""))
        return {str(symbol): part for (symbol,), part in rows.partition_by("symbol", as_dict=True).items()}

    def _rows_of(self, symbol: str | None) -> pl.DataFrame:
        if symbol is None and len(self.symbols) > 1:
            raise several_symbols(self.table.name, self.symbols, self._also_choose())
        if symbol is not None:
            symbol = require_name(symbol, self.symbols, f"{self.table.name}: symbol", "symbol")
        return self._by_symbol[symbol] if symbol and len(self.symbols) > 1 else self._rows

    def _at_the_chosen_frequency(self, sources: dict[str, str]) -> dict[str, str]:
        """With `rv: RV1`, BPV1 is the bipower variation, not BPV5."""
        minutes = re.search(r"\d+$", sources["rv"]) if "rv" in self.fields.chosen else None
        if minutes is None:
            return sources
        for name in {*VARIANCES, *QUARTICITIES} & set(sources) - set(self.fields.chosen):
            twin = re.sub(r"\d+$", minutes[0], sources[name])
            sources[name] = twin if twin in self._keys else sources[name]
        return sources

    def _own_columns(self, sources: dict[str, str], symbol: str | None, guessed: bool) -> dict[str, str]:
        """The other columns of numbers, under names that a regressor can use."""
        own = {}
        if not self.fields.is_wide and len(self.fields.symbols) <= 1:
            taken = {c for name, c in sources.items() if name not in CHANGES.values()} | self.table.lettered
            spare = [c for c in self.table.numeric if c not in taken or (guessed and not meaning(c))]
            own = {re.sub(r"\W+", "_", c).strip("_"): c for c in spare if c not in self.table.faults}
        own = {name: column for name, column in own.items() if name and name not in FIELDS}
        native = self.fields.recognised(self.fields.owner(symbol)).get("rv", [None])[0]
        if native and native != sources.get("rv") and native not in self.table.faults:
            own[SEMIVARIANCE_TOTAL] = native
        return own

    def _refuse_mixed_orders(self, rows: pl.DataFrame) -> None:
        """A spreadsheet in another locale swaps day and month wherever it can, and leaves the other dates alone."""
        dates = rows["date"]
        if not self.table.open_date or dates.is_sorted() or dates.is_sorted(descending=True):
            return
        swapped = pl.Series([day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in dates])
        if swapped.is_sorted() or swapped.is_sorted(descending=True):
            raise InputError(
                f"{self.table.place(rows['line'].filter(swapped != dates)[0])}: the rows are in order only if this "
                "date, and others like it, have day and month the other way round. Check date_order. If a "
                "spreadsheet has mixed the two orders, download the file again."
            )

    def _one_a_day(self, rows: pl.DataFrame, keys: list[str], counts: Counter[str]) -> pl.DataFrame:
        if rows["date"].n_unique() == len(rows):
            return rows
        distinct = rows.unique(["date", *keys], keep="first", maintain_order=True)
        counts["duplicate_rows"] = len(rows) - len(distinct)
        clashes = distinct.filter(pl.col("date").is_duplicated())
        if clashes.is_empty():
            return distinct
        day = clashes.filter(date=clashes["date"][0])
        if self.entry.conflicts is None:
            way = "Delete one, or set conflicts: first or last to keep that row of the file."
            if clashes["date"].n_unique() > max(2, distinct["date"].n_unique() / 2):
                # Keeping one row of each day would splice several series into one.
                way = "Most days have several rows. If they are different symbols, add a column symbol that names them."
            raise InputError(
                f"{self.table.place(day['line'][1])}: {day['date'][0]} is also on {self.table.row_word} "
                f"{day['line'][0]}, with conflicting values. {way}"
            )
        kept = rows.unique("date", keep=self.entry.conflicts, maintain_order=True)
        counts["conflicting_rows"] = len(distinct) - len(kept)
        return kept
