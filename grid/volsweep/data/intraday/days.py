"""Clean prices by trading day, cut to the session, with weekends settled."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from volsweep.data.intraday.bars import clean_bars, filler, with_one_bar_length
from volsweep.data.intraday.calendar import SATURDAY, weekday
from volsweep.data.intraday.clocks import DAY, HOUR
from volsweep.data.intraday.quotes import clean_quotes
from volsweep.data.intraday.rows import Rows, Source, remove, take
from volsweep.data.intraday.survey import Survey

# Five-day markets are all shut from 06:00 UTC on Saturday to 16:00 on Sunday.
_SHUT_FROM, _SHUT_FOR = 6 * HOUR, 34 * HOUR
_FEWEST_WEEKEND_HOURS = 3


@dataclass(frozen=True)
class Day:
    date: int
    spans: tuple[tuple[int, int], ...]
    """The start and end of the day, after those of the weekend days that are folded into it."""
    times: NDArray[np.int64]
    prices: NDArray[np.float64]
    open: float
    open_is_a_price: bool
    """`open` is `prices[0]`, as among ticks, and not the open of a bar that closes at `prices[0]`."""
    high: float
    low: float
    wanted: bool = True
    """False for a day that only passes its close to the next."""


def trading_days(days: Iterable[tuple[int, Rows]], source: Source, survey: Survey) -> Iterator[Day]:
    if source.kind == "bars" and not source.entry.bar:
        days = with_one_bar_length(days, source, survey.bar)
    cleaned = _cleaned(days, source, survey)
    rule = source.entry.weekends or ("keep" if survey.calendar.open is not None else None)
    if rule in ("fold", None):
        yield from _with_weekends_folded(cleaned, rule == "fold", source.counts)
        return
    for day in cleaned:
        if rule == "drop" and weekday(day.date) >= SATURDAY:
            source.counts["weekend_days_dropped"] += 1
            if survey.calendar.open is None:
                yield replace(day, wanted=False)
        else:
            yield day


def _cleaned(days: Iterable[tuple[int, Rows]], source: Source, survey: Survey) -> Iterator[Day]:
    previous = None
    for date, rows in days:
        start, end = survey.calendar.span(date)
        if survey.calendar.open is not None:
            _cut_to_session(rows, start, end, survey, source.counts)
        if source.kind == "quotes":
            clean_quotes(rows, source.counts)
        elif len(rows["time"]):
            clean_bars(rows, source, survey)
        if len(rows["time"]) and survey.spacing:
            stale, previous = filler(rows, previous, survey.spacing), take(rows, np.array([-1]))
            # The price at which a session opens starts its first return, however long it then stands.
            stale[0] &= survey.calendar.open is None or "open" in rows or stale.all()
            remove(rows, stale, "filler_bars", source.counts)
        if len(rows["time"]):
            yield _day(date, (start, end), rows, survey, source.counts)


def _cut_to_session(rows: Rows, start: int, end: int, survey: Survey, counts: Counter[str]) -> None:
    inside = rows["time"] > start if "open" in rows else rows["time"] >= start
    if not survey.confined:
        inside &= rows["time"] <= end
    remove(rows, ~inside, "outside_session", counts)


def _day(date: int, span: tuple[int, int], rows: Rows, survey: Survey, counts: Counter[str]) -> Day:
    times, close = rows["time"], rows["close"]
    high, low = rows.get("high", close), rows.get("low", close)
    has_open = "open" in rows
    if survey.bar and times[0] - survey.bar < span[0] < times[0] and not survey.confined:
        counts["straddling_bars"] += 1
        if survey.calendar.open is not None:
            # The bar began before the session did, so only its close belongs to it.
            has_open, high, low = False, np.append(close[0], high[1:]), np.append(close[0], low[1:])
    if survey.bar and survey.stamp == "start":
        # A bar ends early if the next one starts early.
        times = np.minimum(times, np.append(times[1:] - survey.bar, span[1]))
    opening = float(rows["open"][0] if has_open else close[0])
    highest, lowest = max(opening, high.max(), close.max()), min(opening, low.min(), close.min())
    return Day(
        date,
        (span,),
        np.minimum(times, span[1]) if survey.bar else times,
        close,
        opening,
        not has_open,
        highest,
        lowest,
    )


def _with_weekends_folded(days: Iterable[Day], always: bool, counts: Counter[str]) -> Iterator[Day]:
    """Saturday and Sunday join Monday, unless the market trades through them. Each weekend is judged by itself."""
    weekend: list[Day] = []
    traded = False
    for day in days:
        if weekend and day.date >= (monday := _monday_after(weekend[0].date)):
            traded = not always and _trades_through(weekend)
            counts["weekends_kept" if traded else "weekends_folded"] += 1
            if traded:
                yield from weekend
            elif day.date == monday:
                day = _merged([*weekend, day], monday)
            else:
                yield _merged(weekend, monday)
            weekend = []
        if weekday(day.date) >= SATURDAY:
            weekend.append(day)
        else:
            yield day
    if weekend:
        # The data may stop too early to show what this weekend is. It is then like the one before.
        traded = not always and (traded or _trades_through(weekend))
        counts["weekends_kept" if traded else "weekends_folded"] += 1
        yield from weekend if traded else [_merged(weekend, _monday_after(weekend[0].date))]


def _monday_after(date: int) -> int:
    return date + 7 - weekday(date)


def _trades_through(weekend: Sequence[Day]) -> bool:
    shut = (_monday_after(weekend[0].date) - 2) * DAY + _SHUT_FROM
    hours = 0
    for day in weekend:
        edges = day.times.searchsorted(np.arange(shut, shut + _SHUT_FOR + 1, HOUR), side="right")
        hourly = day.prices[np.unique(edges[edges > edges[0]]) - 1]
        hours += int(np.count_nonzero(np.diff(hourly, prepend=day.open)))
    return hours >= _FEWEST_WEEKEND_HOURS


def _merged(days: Sequence[Day], date: int) -> Day:
    return replace(
        days[0],
        date=date,
        spans=tuple(span for day in days for span in day.spans),
        times=np.concatenate([day.times for day in days]),
        prices=np.concatenate([day.prices for day in days]),
        high=max(day.high for day in days),
        low=min(day.low for day in days),
    )
