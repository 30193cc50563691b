"""A dated table: typed times and numbers, with the line that each row came from."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain

import polars as pl

from volsweep.data.entry import FileEntry
from volsweep.data.reading import spellings
from volsweep.data.reading.cells import LINE, Cells
from volsweep.data.reading.change_names import change_meaning
from volsweep.data.reading.date_order import possible_orders
from volsweep.data.reading.fixed_width import as_text
from volsweep.data.reading.names import SYMBOL_NAMES, is_unnamed, meaning, plain, require_name
from volsweep.data.reading.numbers import decimal_mark, is_missing, is_number, parse_numbers, proven_marks
from volsweep.data.reading.opening import open_cells
from volsweep.data.reading.paths import Source
from volsweep.data.reading.stamps import StampReader
from volsweep.foundation.errors import InputError

ORDER_WORDS = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}
_MIDNIGHT = r"[ T]00:00(:00(\.0+)?)?$"

_LETTER = r"^\s*\.?[A-E]\s*$"


class Table:
    def __init__(self, cells: Cells, entry: FileEntry) -> None:
        self.cells, self.entry, self.name = cells, entry, cells.name
        self.order: str | None = entry.date_order
        self.row_word = "row" if cells.separator is None else "line"
        everything = list(cells.sample)
        left_out = {*cells.dating.columns, *(require_name(c, everything, f"{self.name}: ignore") for c in entry.ignore)}
        self.columns = [column for column in everything if column not in left_out]
        self.symbol_column = self._symbol_column()
        self.numeric = [c for c in self.columns if c != self.symbol_column and self._holds_numbers(c)]
        """The columns that can be read as values."""
        self.faults: dict[str, InputError] = {}
        """What lenient batches met in each column, to raise if that column is used."""
        self.lettered: set[str] = set()
        """The columns of returns in which a letter stood for a missing one, as CRSP writes it."""

    def place(self, line: int) -> str:
        return f"{self.name}, {self.row_word} {line}"

    @cached_property
    def decimal(self) -> str:
        columns = [self.cells.sample[column] for column in self.numeric[:200]]
        dotted = "." in (self.open_date or "")[:3]
        return self.entry.decimal or decimal_mark(self.name, columns, self.cells.separator or ",", dotted)

    def _decimal_of(self, column: str) -> str:
        """The file's mark, unless every cell of this column that proves one proves the other."""
        proofs = proven_marks(self.cells.sample[column][:50])
        return next(iter(proofs)) if len(proofs) == 1 and self.entry.decimal is None else self.decimal

    @cached_property
    def head(self) -> pl.DataFrame:
        """`time` and `offset` of the first rows that can be read."""
        sample = pl.DataFrame({column: self.cells.sample[column] for column in self.cells.dating.columns})
        stamps = self._stamp_cells(sample)
        head = self._stamp_reader().parse(stamps.filter(stamps != "")).drop_nulls("time")
        return head if len(head) else next(self.batches({})).select("time", "offset")

    @cached_property
    def open_date(self) -> str | None:
        """A date whose order of day and month is not plain from its spelling, if there is one."""
        dates = () if self.entry.date_format else self.cells.sample[self.cells.dating.date]
        return next((cell for cell in dates if (found := spellings.spelled(cell)) and found[0] == "open order"), None)

    def orders(self) -> list[str]:
        """The orders of day, month and year that fit the dates. Reads on only while there are several."""
        date = self.cells.dating.date
        later = (batch[date].cast(pl.String) for batch in self.cells.read([date], ()))
        return possible_orders(chain([pl.Series(self.cells.sample[date])], later))

    def batches(
        self, numbers: Mapping[str, str], texts: Mapping[str, str] | None = None, lenient: bool = False
    ) -> Iterator[pl.DataFrame]:
        """`time` on the file's clock, `offset`, `line`, and the file's columns under the keys of the two mappings."""
        texts = texts or {}
        columns = list(dict.fromkeys([*self.cells.dating.columns, *numbers.values(), *texts.values()]))
        marks = {column: self._decimal_of(column) for column in numbers.values()}
        floats = {column for column, mark in marks.items() if mark == "."} - {*texts.values()}
        reader = self._stamp_reader()
        for batch in self.cells.read(columns, floats):
            stamps = self._stamp_cells(batch)
            times = reader.parse(stamps)
            if times["time"].null_count():
                row = times["time"].is_null().arg_true()[0]
                raise self._bad_stamp(batch[LINE][row], as_text(stamps.slice(row, 1))[0])
            values = [self._numbers(batch, c, marks[c], lenient).alias(key) for key, c in numbers.items()]
            words = [batch[column].cast(pl.String).str.strip_chars().alias(key) for key, column in texts.items()]
            yield times.hstack([batch[LINE].alias("line"), *values, *words])

    def _numbers(self, batch: pl.DataFrame, column: str, decimal: str, lenient: bool) -> pl.Series:
        values, bad = parse_numbers(batch[column], decimal)
        if bad is not None and batch[column].dtype == pl.String and _holds_returns(column):
            values, bad = parse_numbers(batch[column].str.replace(_LETTER, ""), decimal)
            self.lettered.add(column)
        if bad is not None:
            fault = InputError(
                f"{self.place(batch[LINE][bad])}: {str(batch[column][bad])[:40]!r} in column {column} is not a "
                f"finite number with the decimal mark '{decimal}'. Mend it, leave the cell empty, or set decimal."
            )
            if not lenient:
                raise fault
            self.faults.setdefault(column, fault)
        return values

    def _stamp_reader(self) -> StampReader:
        return StampReader(self.cells.dating.counts, self.order, self.entry.date_format, self.cells.dating.daily_unit)

    def _stamp_cells(self, batch: pl.DataFrame) -> pl.Series:
        dating = self.cells.dating
        if dating.time is None:
            return batch[dating.date]
        dates, times = batch[dating.date].cast(pl.String), batch[dating.time].cast(pl.String).str.strip_chars()
        if ":" in self.cells.sample[dating.date][0]:
            dates = dates.str.replace(_MIDNIGHT, "")
        if batch[dating.time].dtype == pl.Time:
            times = batch[dating.time].dt.to_string("%H:%M:%S%.6f")
        return dates + " " + (times.str.zfill(dating.time_digits) if dating.time_digits else times)

    def _bad_stamp(self, line: int, cell: object) -> InputError:
        if cell is None:
            return InputError(f"{self.place(line)}: the row has no date or time. Mend or delete it.")
        found = spellings.spelled(str(cell))
        if found and found[0] == "open order" and not self.entry.date_format:
            cause = f"is no {ORDER_WORDS[self.order]} date" if self.order else "is spelled unlike the first dates"
            return InputError(f"{self.place(line)}: {cell} {cause}. Mend the row, or set date_order: dmy or mdy.")
        return InputError(
            f"{self.place(line)}: {str(cell)[:60]!r} is not a valid date or time. "
            "Mend the row, or give the spelling with date_format."
        )

    def _holds_numbers(self, column: str) -> bool:
        cells = self.cells.sample[column]
        filled = [cell for cell in cells[:20] if not is_missing(cell)] or [c for c in cells if not is_missing(c)]
        if is_unnamed(column) and (not filled or self._counts_rows(column)):
            return False
        filled = [cell for cell in filled if not (re.match(_LETTER, cell) and _holds_returns(column))]
        numbers = sum(map(is_number, filled))
        # Were its bad cells to hide such a column, the one beside it would be read in its place.
        changes = numbers > 0 and (found := change_meaning(column)) is not None and not found.symbol
        return 2 * numbers >= len(filled) or changes or meaning(column) is not None

    def _counts_rows(self, column: str) -> bool:
        """Whether it is the index that pandas and R write before the first column."""
        return column == next(iter(self.cells.sample)) and all(map(str.isdigit, self.cells.sample[column]))

    def _symbol_column(self) -> str | None:
        if self.entry.symbol_column is not None:
            return require_name(self.entry.symbol_column, self.columns, f"{self.name}: symbol_column")
        filled = [column for column in self.columns if any(self.cells.sample[column])]
        named = [column for column in filled if plain(column) in SYMBOL_NAMES]
        # In a wide file, SYM or CODE may be a ticker over prices.
        named = [c for c in named if not any(is_number(cell) and not cell.isdigit() for cell in self.cells.sample[c])]
        return min(named, key=lambda column: SYMBOL_NAMES.index(plain(column)), default=None)


def _holds_returns(column: str) -> bool:
    return (found := change_meaning(column)) is not None and found.kind == "returns"


def open_tables(sources: Sequence[Source], entry: FileEntry, label: str = "the DataFrame") -> list[Table]:
    """Tables that are ready to read. Where a file's dates fit several orders, the files beside it can settle it."""
    tables = [Table(cells, entry) for cells in open_cells(sources, entry, label)]
    if not tables:
        raise InputError(f"{sources[0] if sources else 'path'}: there is no data in it.")
    doubts = {table: table.orders() for table in tables if table.order is None and table.open_date}
    proven = {orders[0] for orders in doubts.values() if len(orders) == 1}
    for table, orders in doubts.items():
        hints = [*(proven if len(proven) == 1 else ()), table.cells.vendor.date_order]
        table.order = orders[0] if len(orders) == 1 else next((hint for hint in hints if hint in orders), None)
        if table.order is None:
            line = next(table.cells.read(table.cells.dating.columns, ()))[LINE][0]
            raise InputError(
                f"{table.name}: the dates fit both {' and '.join(ORDER_WORDS[order] for order in orders)} "
                f"(line {line}: {table.open_date}). Set date_order: {' or '.join(orders)}."
            )
    return tables
