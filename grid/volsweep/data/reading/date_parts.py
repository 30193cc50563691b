"""Text in which the year, month and day, or the hour and minute, are columns of their own."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from volsweep.data.reading.layout import SEPARATORS, split_line
from volsweep.data.reading.names import DATE_NAMES, TIME_NAMES, plain

_DATE = ("year", "month", "day")
_CLOCK = ("hour", "minute", "second")
_HEADER_LINES = 50


class DateParts(NamedTuple):
    separator: str
    header: int
    """The number of lines above the header."""
    date: list[int]
    clock: list[int]
    """The places of the hour and, as far as the file has them, the minute and the second."""


def find_date_parts(lines: Sequence[str]) -> DateParts | None:
    """Parts count only where no column holds the whole: beside a date, a year is merely a label."""
    for number, line in enumerate(lines[:_HEADER_LINES]):
        if "year" not in line.lower() and "hour" not in line.lower():
            continue
        for separator in SEPARATORS:
            names = [plain(cell) for cell in split_line(line, separator)]
            wholes = {*names} & {*DATE_NAMES, *TIME_NAMES} - {"day", "index", "period"}
            date = [names.index(part) for part in _DATE] if {*_DATE} <= {*names} and wholes <= {"time"} else []
            first = next((row for row in lines[number + 1 :] if row.strip()), "")
            clock: list[int] = []
            if wholes == (set() if date else {"date"}) and ":" not in first:
                while len(clock) < len(_CLOCK) and _CLOCK[len(clock)] in names:
                    clock.append(names.index(_CLOCK[len(clock)]))
            if date or clock:
                return DateParts(separator, number, date, clock)
    return None


def with_parts_joined(blocks: Iterable[bytes], parts: DateParts) -> Iterator[bytes]:
    """The same lines, with a `date` and a `time` column in place of their parts."""
    number = 0
    for block in blocks:
        lines = block.decode().split("\n")[:-1]
        for place, line in enumerate(lines):
            if number + place >= parts.header:
                lines[place] = _joined(line, parts, number + place == parts.header)
        number += len(lines)
        yield "\n".join([*lines, ""]).encode()


def _joined(line: str, parts: DateParts, is_header: bool) -> str:
    cells, places = split_line(line, parts.separator), [*parts.date, *parts.clock]
    if len(cells) <= max(places) or not any(cells):
        return line
    wholes = {}
    if parts.date:
        wholes[parts.date[0]] = "date" if is_header else "-".join(cells[place] for place in parts.date)
    if parts.clock:
        clock = [*(cells[place].zfill(2) if cells[place] else "" for place in parts.clock), "00"][:3]
        wholes[parts.clock[0]] = "time" if is_header else ":".join(clock)
    kept = (wholes.get(place, cell) for place, cell in enumerate(cells) if place in wholes or place not in places)
    return parts.separator.join(f'"{cell}"' if parts.separator in cell else cell for cell in kept)
