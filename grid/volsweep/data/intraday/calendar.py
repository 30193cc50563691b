"""Where trading days begin and end. A day is known by the date on which it ends, counted from 1970-01-01."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from volsweep.data.intraday.clocks import DAY, TimeOfDay, Zone, parse_session, parse_time_of_day
from volsweep.data.intraday.entry import IntradayEntry

SATURDAY = 5


def weekday(day: int) -> int:
    return (day + 3) % 7


@dataclass(frozen=True)
class Calendar:
    close: TimeOfDay
    open: TimeOfDay | None = None
    """None where a day runs round the clock, from the end of the day before."""

    def __str__(self) -> str:
        return f"round the clock to {self.close}" if self.open is None else f"{self.open.reading}-{self.close}"

    def span(self, day: int) -> tuple[int, int]:
        start = self.open or self.close
        opens_the_day_before = start.since_midnight >= self.close.since_midnight
        return start.instant(day - opens_the_day_before), self.close.instant(day)

    def day_of(self, instant: int) -> int:
        """The first day that ends at or after `instant`."""
        day = instant // DAY
        while self.close.instant(day) < instant:
            day += 1
        while self.close.instant(day - 1) >= instant:
            day -= 1
        return day

    def split(self, times: NDArray[np.int64], lead: int = 0) -> Iterator[tuple[int, slice]]:
        """The rows of sorted `times` in each day, counting each as `lead` earlier than it is."""
        first = 0
        while first < len(times):
            day = self.day_of(int(times[first]) - lead)
            last = int(times.searchsorted(self.close.instant(day) + lead, side="right"))
            yield day, slice(first, last)
            first = last


def calendar_of(entry: IntradayEntry, zone: Zone | None) -> Calendar:
    opening = None
    if entry.session:
        opening, close = parse_session(entry.session, zone)
    else:
        close = parse_time_of_day(entry.day_end or "24:00", zone)
    # A day that ends at midnight has the date that is ending.
    return Calendar(replace(close, since_midnight=close.since_midnight or DAY), opening)
