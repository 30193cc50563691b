"""What the first rows show: how long a bar is, which end of it is stamped, and whether it keeps to the session."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from volsweep.data.intraday.calendar import Calendar, calendar_of
from volsweep.data.intraday.clocks import DAY, MINUTE, NEW_YORK, SECOND, duration_text, parse_duration
from volsweep.data.intraday.entry import IntradayEntry
from volsweep.data.intraday.rows import Source
from volsweep.data.intraday.stamps import clock_of
from volsweep.data.reading.stream import Stream
from volsweep.foundation.errors import InputError

SURVEYED_ROWS = 5000
_SURVEYED_DAYS = 20
_USUAL_INTERVAL = 5 * MINUTE


@dataclass(frozen=True)
class Survey:
    calendar: Calendar
    spacing: int
    """The length of a bar, or the step of evenly spaced prices. Zero for ticks."""
    bar: int
    """The time that a row covers: `spacing`, or zero if a row is the price at an instant."""
    stamp: str
    stamp_basis: str
    """How `stamp` is known: given, vendor, session or assumed."""
    confined: bool
    """No row lies outside the session, so a bar that overhangs its open or close holds no trading beyond it."""
    one_row_a_time: bool
    """Two rows that share a stamp and differ are a conflict, as they are not among ticks."""

    @property
    def barred(self) -> bool:
        """Whether the rows are bars or their closes, and not ticks, which may also come evenly."""
        return bool(self.bar) or self.spacing >= MINUTE

    def interval(self, asked: str | None, place: str) -> int:
        """The sampling interval. By default it is five minutes, or the shortest run of whole bars above that."""
        step = self.spacing if self.barred else SECOND
        if asked is None:
            return -(-_USUAL_INTERVAL // step) * step
        length, bars = parse_duration(asked), duration_text(self.spacing)
        if length % step or length < self.spacing:
            cause = "is finer than" if length < self.spacing else "is not a multiple of"
            raise InputError(
                f"{place}: interval {asked} {cause} the {bars} between its rows. "
                f"Set interval to {bars} or a multiple of it."
            )
        return length


def survey(source: Source, times: NDArray[np.int64]) -> Survey:
    """`times` are the first stamps of `source`, in UTC."""
    entry, stream = source.entry, source.streams[0]
    calendar = _calendar(stream, entry)
    distinct, copies = np.unique(times, return_counts=True)
    spacing = parse_duration(entry.bar) if entry.bar else _spacing(np.diff(distinct), source)
    closes = source.kind == "trades" and spacing >= MINUTE
    stamp: str | None
    stamp, basis = entry.stamp, "given"
    if stamp is None and (source.kind == "bars" or closes):
        stamp, basis = (stream.stamp, "vendor") if stream.stamp else (_stamp_by_session(distinct, calendar), "session")
    if stamp is None:
        stamp, basis = "start" if source.kind == "bars" else "end", "assumed"
    bar = spacing if source.kind == "bars" or stamp == "start" else 0
    ends = distinct + (bar if stamp == "start" else 0)
    days = islice(calendar.split(ends, max(bar - 1, 0)), _SURVEYED_DAYS)
    confined = calendar.open is not None and all(ends[rows][0] > calendar.span(day)[0] for day, rows in days)
    # Trades that are stamped to the minute share most of their stamps. A file of closes that is doubled has pairs.
    one_row_a_time = source.kind == "bars" or (closes and bool(np.mean(copies > 2) < 0.1))
    return Survey(calendar, spacing, bar, stamp, basis, confined, one_row_a_time)


def _calendar(stream: Stream, entry: IntradayEntry) -> Calendar:
    calendar = calendar_of(entry, clock_of(stream, entry))
    key = "session" if entry.session else "day_end" if entry.day_end else None
    local_offsets = stream.has_offset and bool((stream.table.head["offset"] != 0).any())
    names_no_zone = calendar != calendar_of(entry, NEW_YORK)
    if key and local_offsets and names_no_zone and not entry.timezone:
        raise InputError(
            f"{stream.name}: its stamps are in local time with offsets, so {key}: {getattr(entry, key)} could be "
            f'local time or UTC. Name the zone, as in "{getattr(entry, key)} {NEW_YORK}".'
        )
    return calendar


def _spacing(steps: NDArray[np.int64], source: Source) -> int:
    spacing = 0
    if len(steps):
        lengths, counts = np.unique(steps, return_counts=True)
        commonest = int(lengths[counts.argmax()])
        mostly, on_its_grid = 2 * counts.max() > len(steps), np.mean(steps % commonest == 0) >= 0.9
        if source.kind == "bars":
            spacing = commonest if mostly or on_its_grid else int(np.gcd.reduce(lengths))
        elif mostly and on_its_grid and len(steps) > 2:
            spacing = commonest
    if spacing > DAY - 2 * 60 * MINUTE:
        raise InputError(f"{source.name}: its rows are a day or more apart. Give it as the `daily` source.")
    if spacing and spacing % SECOND == 0:
        return spacing
    if source.kind == "bars":
        raise InputError(f"{source.name}: the stamps do not show how long a bar is. Set bar, as in bar: 1min.")
    return 0


def _stamp_by_session(times: NDArray[np.int64], calendar: Calendar) -> str | None:
    """Bars stamped at their start show the open's time and never the close's, and the other way round."""
    if calendar.open is None:
        return None
    spans = np.array([calendar.span(day) for day, _ in islice(calendar.split(times), _SURVEYED_DAYS)])
    at_open, at_close = (bool(np.isin(edges, times).any()) for edges in spans.T)
    complete = (spans[:, 0] >= times[0]).any() if at_close else (spans[:, 1] <= times[-1]).any()
    return None if at_open == at_close or not complete else "start" if at_open else "end"
