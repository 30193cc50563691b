"""The days on which an asset trades: an exchange's calendar, or what its own dates show."""

from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from volsweep.data.dates import Dates, days_in_words, month_and_day, usual_weekdays, weekdays_of
from volsweep.data.panel import TRADING_DAYS
from volsweep.foundation.errors import suggestion

CALENDAR_DAYS = 365
QUARTER = 91
_AHEAD = np.timedelta64(3 * 366, "D")


def _known_calendar(name: str) -> str:
    from exchange_calendars import get_calendar_names

    names = {known.upper(): known for known in get_calendar_names()}
    if name.upper() not in names:
        raise ValueError(f"there is no calendar {name}. Give an exchange's code. {suggestion(name, names.values())}")
    return str(names[name.upper()])


CalendarName = Annotated[str, AfterValidator(_known_calendar)]
DaysPerYear = Annotated[float, Field(ge=100, le=366)]


class Schedule(NamedTuple):
    """What the user has said of an asset's days."""

    calendar: str | None = None
    days_per_year: float | None = None

    def year(self, dates: Dates) -> float:
        """Unless given, the first quarter decides, so that neither appended days nor later ones change a forecast."""
        days = self.days_per_year or (CALENDAR_DAYS if trades_every_day(dates[:QUARTER]) else TRADING_DAYS)
        return int(days) if days == int(days) else days  # 365.0 and 365 must make one key in the store

    def sessions(self, dates: Dates) -> Dates:
        """The exchange's sessions from before `dates` to years after them, as far as its calendar is recorded."""
        if self.calendar is None:
            return dates[:0]
        first, last = (np.array([dates[0] - 14, dates[-1] + _AHEAD]).astype("datetime64[Y]").astype(int) + 1970) // 10
        # Whole decades, so that a study's assets share one calendar: building it costs a third of a second.
        return _exchange_sessions(self.calendar, f"{first}0-01-01", f"{last}9-12-31")

    def closed(self, dates: Dates) -> NDArray[np.bool_]:
        """The days on which the exchange is known to have been shut."""
        if not len(sessions := self.sessions(dates)):
            return np.zeros(len(dates), bool)
        return np.asarray((dates > sessions[0]) & (dates < sessions[-1]) & ~np.isin(dates, sessions))

    def missing(self, dates: Dates) -> Dates:
        """The sessions between the first and the last of `dates` that are not among them."""
        sessions = self.sessions(dates)
        return np.setdiff1d(sessions[(sessions >= dates[0]) & (sessions <= dates[-1])], dates)

    def day_before(self, dates: Dates) -> np.datetime64:
        """The trading day before the first of `dates`."""
        sessions = self.sessions(dates)
        earlier = sessions[(sessions < dates[0]) & (sessions >= dates[0] - 14)]
        if len(earlier):
            return np.datetime64(earlier[-1], "D")
        week = usual_weekdays(dates[:QUARTER]) if len(dates) >= 7 else "1111100"
        return np.datetime64(np.busday_offset(dates[0] - 1, 0, "backward", week), "D")

    def live_days(self, dates: Dates) -> Dates | None:
        """The days that a live forecast can be dated, or None where the usual weekdays say as much."""
        if self.calendar is None:
            return _without_fixed_holidays(dates)
        sessions = self.sessions(dates)
        return sessions[(sessions >= dates[0]) & (sessions <= dates[-1] + _AHEAD)]


def trades_every_day(dates: Dates) -> bool:
    counts = np.bincount(weekdays_of(dates), minlength=7)
    return bool(counts.min() >= max(1, counts.max() / 2))


def calendar_remarks(schedule: Schedule, dates: Dates) -> tuple[dict[str, Any], list[str]]:
    """Counts for the quality table, and notes on where the dates and the exchange's calendar differ."""
    if schedule.calendar is None:
        return {}, []
    span, missing, notes = np.arange(dates[0], dates[-1] + 1), schedule.missing(dates), []
    holidays = np.setdiff1d(span[schedule.closed(span) & np.is_busday(span)], dates)
    if len(missing):
        notes.append(f"{schedule.calendar} was open on {days_in_words(missing)} that the asset lacks.")
    if len(closed := dates[schedule.closed(dates)]):
        notes.append(f"{schedule.calendar} was closed on {days_in_words(closed)} with data, which are kept.")
    if not (schedule.sessions(dates) > dates[-1]).any():
        notes.append(f"{schedule.calendar} is not recorded past the data, so live forecasts count weekdays.")
    return {"calendar": schedule.calendar, "holidays": len(holidays), "missing_sessions": len(missing)}, notes


def _without_fixed_holidays(dates: Dates) -> Dates | None:
    """A day of the year that was missed each of the three times or more that it fell in the week is a holiday."""
    span = np.arange(dates[0], dates[-1] + _AHEAD)
    span = span[np.is_busday(span, usual_weekdays(dates[-250:]))]
    recent = span[(span <= dates[-1]) & (span > dates[-1] - 3653)]
    due = np.bincount(month_and_day(recent), minlength=1232)
    due[month_and_day(dates[dates > dates[-1] - 3653])] = 0
    return span[due[month_and_day(span)] < 3] if due.max() >= 3 else None


@lru_cache(maxsize=64)
def _exchange_sessions(name: str, start: str, end: str) -> Dates:
    from exchange_calendars import get_calendar

    try:
        calendar = get_calendar(name, start=start, end=end)
    except ValueError:  # its holidays are recorded for fewer years than were asked for
        known = get_calendar(name)
        start, end = max(start, str(known.bound_min() or start)[:10]), min(end, str(known.bound_max() or end)[:10])
        if start >= end:
            return np.array([], "datetime64[D]")
        calendar = get_calendar(name, start=start, end=end)
    return np.asarray(calendar.sessions.to_numpy(), "datetime64[D]")
