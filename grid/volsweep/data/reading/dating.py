"""Which columns of a table say when each row is."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from volsweep.data.entry import FileEntry
from volsweep.data.reading import spellings
from volsweep.data.reading.names import DATE_NAMES, TIME_NAMES, plain, require_name
from volsweep.foundation.errors import InputError


class Dating(NamedTuple):
    date: str
    time: str | None = None
    """A second column that holds the time of day."""
    counts: str | None = None
    """`epoch` or `serial` where the stamps are numbers."""
    time_digits: int = 0
    """The full width of a time of day written as a number, such as 93000."""
    daily_unit: int | None = None
    """The counts in a second, of epochs that are whole days apart. Only those may be from before 1973."""

    @property
    def columns(self) -> list[str]:
        return [self.date] if self.time is None else [self.date, self.time]


def find_dating(name: str, sample: Mapping[str, Sequence[str]], entry: FileEntry) -> Dating:
    """`sample` holds the first cells of each column, as text."""
    filled = {column: [cell for cell in cells if cell] for column, cells in sample.items()}
    kinds = {column: kind for column, cells in filled.items() if (kind := _kind(column, cells, entry))}
    kinds = kinds or {column: "epoch" for column, cells in filled.items() if _hints_at_epochs(column, cells)}
    if entry.date is not None:
        date = require_name(entry.date, list(sample), f"{name}: date")
        if date not in kinds:
            raise no_dates(f"{name}: column {date}", filled[date])
    elif kinds:
        date = min(kinds, key=lambda c: (kinds[c] == "serial", _rank(c), "date" not in plain(c)))
        _refuse_side_by_side(name, date, kinds, sample)
    else:
        raise no_dates(name, [cell for cells in filled.values() for cell in cells[:1]])
    if entry.date is None and (epoch := _same_as_epoch(date, kinds, sample)):
        return Dating(epoch, counts="epoch")
    if kinds[date] == "epoch":
        return Dating(date, counts="epoch", daily_unit=spellings.daily_epoch_unit(filled[date]))
    if any(_has_clock(cell) for cell in filled[date]):
        return Dating(date)
    if kinds[date] == "serial":
        return Dating(date, counts="serial")
    if timed := _time_column(date, filled):
        return timed
    for column, kind in kinds.items():
        finer = len(set(filled[column])) > len(set(filled[date]))
        timed_too = kind == "epoch" or any(map(_has_clock, filled[column]))
        if entry.date is None and finer and timed_too and _rank(column) < len(DATE_NAMES):
            return Dating(column, counts=None if kind == "spelled" else kind)
    return Dating(date)


def no_dates(place: str, cells: Sequence[str]) -> InputError:
    if month := next(filter(spellings.MONTH_ALONE.match, cells), None):
        return InputError(f"{place}: {month} is a month, not a day. Monthly data cannot be used: export daily data.")
    return InputError(
        f"{place}: no dates with values beside them were found. If it is a dated table, name its date column with "
        "date, the spelling with date_format (such as '%d%m%Y'), or the separator with separator."
    )


def _rank(column: str) -> int:
    name = plain(re.sub(r"\(.*\)", "", column))
    return DATE_NAMES.index(name) if name in DATE_NAMES else len(DATE_NAMES)


def _kind(column: str, cells: Sequence[str], entry: FileEntry) -> str | None:
    """A number is a stamp only in a column that is named as one: a volume can look like an epoch."""
    every, cells = cells, cells[:20]
    named = _rank(column) < len(DATE_NAMES) or (entry.date is not None and plain(entry.date) == plain(column))
    if named and entry.date_format:
        return "spelled"
    if named and spellings.daily_epoch_unit(every):
        return "epoch"
    if 2 * sum(spellings.spelled(cell) is not None for cell in cells) >= len(cells) > 0:
        return "spelled"
    counts = [spellings.counted(cell) for cell in cells] if named else []
    return next((kind for kind in ("epoch", "serial") if 2 * counts.count(kind) >= len(cells) > 0), None)


def _hints_at_epochs(column: str, cells: Sequence[str]) -> bool:
    """For a table with no other stamp, a name such as `event_time` is enough."""
    epochs = {spellings.counted(cell) for cell in cells} == {"epoch"} or bool(spellings.daily_epoch_unit(cells))
    return epochs and re.search("time|date|epoch|unix|^ts|ts$", plain(column)) is not None


def _same_as_epoch(date: str, kinds: Mapping[str, str], sample: Mapping[str, Sequence[str]]) -> str | None:
    """A column of epochs that spells out as `date` does. Unlike a bare date and time, it needs no time zone."""

    def same(count: str, cell: str) -> bool:
        instants = {spellings.read_stamp(cell, order) for order in ("dmy", "mdy")}
        return count.isdecimal() and any((int(count) * unit, None) in instants for unit in (10**6, 10**3, 1))

    epochs = [column for column, kind in kinds.items() if kind == "epoch"]
    if not any(map(_has_clock, sample[date])):
        return None
    return next((column for column in epochs if all(map(same, sample[column], sample[date]))), None)


def _has_clock(cell: str) -> bool:
    """Midnight does not count: a spreadsheet adds it to every date, even beside a column of times."""
    found = spellings.spelled(cell)
    return found is not None and bool(spellings.time_of_day(found[1]))


def _time_column(date: str, filled: Mapping[str, Sequence[str]]) -> Dating | None:
    columns = list(filled)
    after = columns[columns.index(date) + 1 :][:1]
    for column in [*(column for column in columns if plain(column) in TIME_NAMES and column != date), *after]:
        cells = filled[column]
        if 2 * sum(spellings.TIME_ALONE.match(cell) is not None for cell in cells) >= len(cells) > 0:
            return Dating(date, column)
        if plain(column) in TIME_NAMES and cells and all(cell.isdigit() and len(cell) <= 6 for cell in cells):
            # 1500 is 15:00, or 00:15:00 without its zeros. Only in the second do all the times end in 00.
            minutes = max(map(len, cells)) <= 4 and any(int(cell) % 100 for cell in cells)
            hours = max(map(len, cells)) <= 4 and max(map(int, cells)) < 2400 and len(set(filled[date])) > 1
            return Dating(date, column, time_digits=4 if minutes or hours else 6)
    return None


def _refuse_side_by_side(name: str, date: str, kinds: Mapping[str, str], sample: Mapping[str, Sequence[str]]) -> None:
    """Terminals export each security with its own date column, and the rows drift apart at the first holiday."""
    columns = list(sample)
    for other in kinds:
        twins = re.sub(r"\d", "", plain(other)) == re.sub(r"\d", "", plain(date))
        if twins and columns.index(other) > columns.index(date) + 1:
            raise InputError(
                f"{name}: it holds tables side by side, with the date columns {date} and {other}. "
                f"Choose one with date, and its values with column (the columns are {', '.join(columns[:12])})."
            )
