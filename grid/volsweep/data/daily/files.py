"""A daily file, parsed once, as a series for any of its symbols."""

import re
from collections import Counter
from functools import cached_property

import numpy as np
import polars as pl

from volsweep.data.daily.entry import DatedEntry
from volsweep.data.daily.series import SEMIVARIANCE_TOTAL, Series
from volsweep.data.intraday.clocks import parse_zone
from volsweep.data.reading import limits
from volsweep.data.reading.fields import Fields, several_symbols
from volsweep.data.reading.names import FIELDS, QUARTICITIES, VARIANCES, find_name, meaning, require_name
from volsweep.data.reading.stream import has_time
from volsweep.data.reading.table import Table
from volsweep.foundation.errors import InputError

_SATURDAY, _SUNDAY = 6, 7


class DailyFile:
    def __init__(self, table: Table, entry: DatedEntry) -> None:
        self.table, self.entry = table, entry
        chosen = (find_name(name, table.columns) for name in entry.chosen_columns().values())
        # Keys that cannot clash with `date` or `line`.
        self._keys = {c: str(place) for place, c in enumerate(dict.fromkeys([*table.numeric, *filter(None, chosen)]))}
        self._rows = self._parsed()
        filled = [c for c in table.numeric if meaning(c) or c in table.faults or self._rows[self._keys[c]].count()]
        self.fields = Fields(table, entry.chosen_columns(), getattr(entry, "holds", None), filled)

    @cached_property
    def symbols(self) -> list[str]:
        """Those of a long or a wide file. A file that names none has none."""
        if self.table.symbol_column:
            return [symbol for symbol in self._by_symbol if symbol]
        return self.fields.symbols if self.fields.is_wide or len(self.fields.symbols) == 1 else []

    def series(self, symbol: str | None, only: str | None = None) -> Series:
        """The rows that hold a value, without exact duplicates. With `only`, just that field."""
        table = self.table
        long = table.symbol_column is not None and (len(self.symbols) > 1 or not self.fields.is_wide)
        rows = self._rows_of(symbol) if long else self._rows
        sources = self.fields.of(None if long else symbol)
        guessed = "close" in sources and "close" not in self.fields.chosen and self.fields.is_bare
        if only is not None:
            found = sources.get(only) or (table.numeric[0] if len(table.numeric) == 1 else None)
            sources = {only: found} if found else {}
        else:
            sources = self._at_the_chosen_frequency(
                {k: c for k, c in sources.items() if k != "volume" or len(sources) == 1}
            )
        if not sources:
            raise InputError(f"{table.name}: no column was recognised as the values. Name it with column.")
        for column in sources.values():
            if column in table.faults:
                raise table.faults[column]
        own = {} if only else self._own_columns(sources, symbol, guessed)
        keys = {name: self._keys[column] for name, column in (own | sources).items()}
        counts = Counter(rows_read=len(rows))
        used = list({keys[name] for name in sources})
        rows = rows.select("date", "line", *set(keys.values())).filter(pl.any_horizontal(pl.col(used).is_not_null()))
        counts["empty_rows"] = counts["rows_read"] - len(rows)
        for name, column in sources.items():
            if (name in self.fields.chosen or rows.is_empty()) and not rows[keys[name]].count():
                raise InputError(f"{table.name}: column {column} holds no values{f' for {symbol}' if symbol else ''}.")
        self._refuse_mixed_orders(rows)
        rows = self._one_a_day(rows.sort("date", maintain_order=True), used, counts)
        notes = [f"{table.name}: {note}." for note in table.cells.notes]
        if counts["duplicate_rows"]:
            notes.append(f"{table.name}: {counts['duplicate_rows']:,} exact duplicate rows were dropped.")
        columns = {name: np.array(rows[key].to_numpy(), np.float64) for name, key in keys.items()}
        return Series(
            table.name,
            rows["date"].to_numpy(),
            {name: values for name, values in columns.items() if not np.isnan(values).all()},
            rows["line"].to_numpy(),
            table.row_word,
            {name: column for name, column in sources.items() if not np.isnan(columns[name]).all()},
            frozenset([*self.fields.chosen, *filter(None, [self.fields.holds])]),
            guessed and not self.fields.holds,
            counts=counts,
            notes=notes,
        )

    def _parsed(self) -> pl.DataFrame:
        table = self.table
        if has_time(table):
            raise InputError(
                f"{table.name}: it has many rows a day, so it is intraday data. Give it as intraday, not as daily "
                "or implied, or turn it into daily measures with volsweep measures."
            )
        texts = {"symbol": table.symbol_column} if table.symbol_column else {}
        batches, values = [], 0
        for batch in table.batches({key: column for column, key in self._keys.items()}, texts, lenient=True):
            batches.append(batch)
            if (values := values + batch.height * batch.width) > limits.MOST_DAILY_VALUES:
                raise InputError(
                    f"{table.name}: it holds more than {limits.MOST_DAILY_VALUES:,} values, the limit for a daily "
                    "file. Split it by symbol."
                )
        rows = pl.concat(batches)
        return rows.with_columns(date=self._days(rows))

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
            raise several_symbols(self.table.name, self.symbols)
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
            spare = [c for c in self.table.numeric if c not in sources.values() or (guessed and not meaning(c))]
            own = {re.sub(r"\W+", "_", c).strip("_"): c for c in spare if c not in self.table.faults}
        own = {name: column for name, column in own.items() if name and name not in FIELDS}
        native = self.fields.recognised(symbol if self.fields.is_wide else None).get("rv", [None])[0]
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
            raise InputError(
                f"{self.table.place(day['line'][1])}: {day['date'][0]} is also on {self.table.row_word} "
                f"{day['line'][0]}, with conflicting values. Delete one, or set conflicts: first or last to keep "
                "that row of the file. If the rows are different symbols, name their column with symbol_column."
            )
        kept = rows.unique("date", keep=self.entry.conflicts, maintain_order=True)
        counts["conflicting_rows"] = len(distinct) - len(kept)
        return kept
