"""The data-quality summary of a panel, and the notes that tell the user what was assumed or left out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volsweep.data.intraday.clocks import HOUR, duration_text
from volsweep.data.intraday.entry import HISTDATA, IntradayEntry
from volsweep.data.intraday.rows import Source
from volsweep.data.intraday.stamps import clock_name
from volsweep.data.intraday.survey import Survey

_REMOVALS = {
    "other_exchanges": "from other exchanges",
    "outside_session": "outside the session",
    "duplicates": "exact duplicates",
    "conflicts": "in conflict with a bar that was kept",
    "missing_prices": "with a missing or zero price",
    "filler_bars": "filler while the market was shut",
    "zero_quotes": "with a zero or missing quote",
    "negative_spreads": "with a negative spread",
    "shared_stamps": "merged into the median of their stamp",
    "wide_spreads": "with over 50 times the day's median spread",
    "outliers": "far from their neighbours",
}
_QUOTES_ONLY = ("zero_quotes", "negative_spreads", "shared_stamps", "wide_spreads", "outliers")
_NOT_QUOTES = ("conflicts", "missing_prices")
_WINTER_ZONES = {"EST": "America/New_York", "MST": "America/Denver"}
_SUSPECT_RETURN = 25.0
_MOST_OF_A_DAY = 18 * HOUR
_LISTED = 5


def reading_summary(source: Source, survey: Survey) -> dict[str, Any]:
    """What is common to every interval."""
    counts, foreign = source.counts, _NOT_QUOTES if source.kind == "quotes" else _QUOTES_ONLY
    clocks = dict.fromkeys(str(clock_name(stream, source.entry)) for stream in source.streams)
    bars = {"bar": duration_text(survey.spacing), "stamp": survey.stamp} if survey.barred else {}
    return {
        "files": len(source.streams),
        "kind": source.kind,
        "timezone": ", ".join(clocks),
        **bars,
        "trading_day": str(survey.calendar),
        "day_end": str(survey.calendar.close),
        "rows_read": counts["rows_read"],
        **{f"removed_{rule}": counts[rule] for rule in _REMOVALS if rule not in foreign},
        **{key: counts[key] for key in ("weekends_folded", "weekends_kept", "weekend_days_dropped")},
    }


def reading_notes(source: Source, survey: Survey) -> Iterator[str]:
    entry, counts, first = source.entry, source.counts, source.streams[0]
    remarks = list(dict.fromkeys(note for stream in source.streams for note in stream.notes))
    yield from remarks[:_LISTED]
    if len(remarks) > _LISTED:
        yield f"{len(remarks) - _LISTED} more notes on single files are not shown; volsweep inspect gives them."
    if clock_name(first, entry) == HISTDATA:
        yield "Stamps are read on HistData's clock: New York time to 2018, and London time less five hours from 2019."
    elif first.has_offset and entry.timezone not in (None, "UTC"):
        yield f"The stamps fix their own offset from UTC, so timezone: {entry.timezone} only sets the trading day."
    for zone in {str(entry.timezone), survey.calendar.close.zone.name} & _WINTER_ZONES.keys():
        yield f"{zone} is read as winter time all year. For a clock with daylight saving, write {_WINTER_ZONES[zone]}."
    if survey.barred and survey.stamp_basis in ("assumed", "session"):
        other = "end" if survey.stamp == "start" else "start"
        reason = "as the session's hours show" if survey.stamp_basis == "session" else "which the file does not confirm"
        yield (
            f"Each row is read as a {duration_text(survey.spacing)} bar stamped at its {survey.stamp}, {reason}. "
            f"If not, set stamp: {other}."
        )
    if not entry.session and not entry.day_end:
        yield f"Days run {survey.calendar}. Set day_end for another end, or session for exchange hours."
    if len(source.exchanges) > 1 and not entry.exchange:
        yield f"Rows from {len(source.exchanges)} exchanges are pooled, which adds noise. Set exchange to keep one."
    if removed := [f"{counts[rule]:,} {cause}" for rule, cause in _REMOVALS.items() if counts[rule]]:
        yield f"Rows removed, of {counts['rows_read']:,}: {'; '.join(removed)}."
    if counts["incomplete_bars"]:
        yield f"The close stands in for a missing open, high or low in {_many(counts['incomplete_bars'], 'bar')}."
    if counts["straddling_bars"]:
        yield (
            f"On {_many(counts['straddling_bars'], 'day')} a bar straddles the start of the trading day. "
            "Its close counts from the time at which it is known."
        )
    if counts["weekends_kept"]:
        folded = f", and {counts['weekends_folded']:,} folded into Monday" if counts["weekends_folded"] else ""
        yield (
            f"Prices move through {_many(counts['weekends_kept'], 'weekend')}, kept as days of their own{folded}. "
            "Set weekends to fold, keep or drop to treat all alike."
        )
    if counts["weekend_days_dropped"]:
        yield f"Left out {_many(counts['weekend_days_dropped'], 'weekend day')}."


def hours_notes(entry: IntradayEntry, covered: int, unbroken: float) -> Iterator[str]:
    """For a market with exchange hours that is read round the clock.

    `covered` is the time with prices in a usual day, and `unbroken` the share of days that begin during trading.
    """
    if entry.session or covered > _MOST_OF_A_DAY:
        return
    hours = f"Prices cover about {covered / HOUR:.3g} hours a day"
    if unbroken > 0.25:
        yield f"{hours}, and days end in the midst of them. Set session, or a day_end at which the market is shut."
    elif entry.overnight is None:
        yield f"{hours}, so each day's first return spans the night. Set session or overnight: false to leave it out."


def gap_summary(dates: NDArray[np.datetime64], shortfall: NDArray[np.float64]) -> dict[str, int]:
    """`shortfall` is each day's usual count of returns less its own."""
    weekdays = np.busday_count(dates[0], dates[-1] + 1)
    return {
        "empty_intervals": int(np.maximum(shortfall, 0).sum()),
        "missing_weekdays": int(weekdays - np.is_busday(dates).sum()),
        "longest_gap_days": int(np.diff(dates).astype(np.int64).max(initial=1)) - 1,
    }


def day_notes(quality: dict[str, Any], short: NDArray[np.datetime64], flat: NDArray[np.datetime64]) -> Iterator[str]:
    usual, interval = quality["usual_returns"], quality["interval"]
    if len(short):
        yield (
            f"Dropped {_many(len(short), 'day')} with too few {interval} returns (a full day has {usual}; "
            f"see min_returns): {_listed(short)}."
        )
    if len(flat):
        yield f"Dropped {_many(len(flat), 'day')} on which the sampled price never moves: {_listed(flat)}."
    if quality["breaks"]:
        yield f"The data have {_many(quality['breaks'], 'gap')} of over a week. No return spans such a gap."
    if quality["largest_return"] > _SUSPECT_RETURN:
        yield (
            f"One {interval} return on {quality['largest_return_date']} is {quality['largest_return']:.0f}% in logs. "
            "It is kept: check for a split, a bad price or a change of units."
        )


def last_day_notes(dates: NDArray[np.datetime64], counts: NDArray[np.float64], usual: int) -> Iterator[str]:
    """A Friday that the weekend cuts short is finished, so the same day a week before speaks too."""
    full = int(counts[dates == dates[-1] - 7].min(initial=usual))
    if counts[-1] < 0.9 * full:
        yield (
            f"The last day, {dates[-1]}, has {counts[-1]:.0f} of the usual {full} returns. If it is unfinished, its "
            f"measures and the forecasts from it are too low: set sample.end to {dates[-1] - 1}, or raise min_returns."
        )


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listed(dates: NDArray[np.datetime64]) -> str:
    return ", ".join(map(str, dates[:_LISTED])) + (", ..." if len(dates) > _LISTED else "")
