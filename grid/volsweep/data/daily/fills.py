"""Rows that only repeat the last trading day, as vendors and `ffill` write for weekends and holidays."""

import numpy as np
from numpy.typing import NDArray

from volsweep.data.daily.series import PNL, RETURNS, Series, Values
from volsweep.data.daily.shapes import rounding
from volsweep.data.dates import days_in_words, month_and_day, weekdays_of
from volsweep.data.sessions import Schedule

Flags = NDArray[np.bool_]
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
_FIXED_HOLIDAYS = (101, 1225)
_COINCIDENCE = 1e-6
_LONGEST_HOLIDAY = 12


def without_fills(series: Series, schedule: Schedule, holidays: bool = True) -> Series:
    """With `holidays` false, only weekends and the calendar's own holidays are looked at."""
    rows = np.flatnonzero(series.traded)
    filled = np.zeros(len(series.dates), bool)
    if len(rows) > 1:
        filled[rows] = _fills(series.take(rows), schedule, holidays, series.notes)
    if not filled.any():
        return series
    series.counts["filled_days"] = int(filled.sum())
    series.notes.append(
        f"Dropped {days_in_words(series.dates[filled])} of weekends or holidays that only repeat the day before."
    )
    return series.take(~filled)


def _fills(series: Series, schedule: Schedule, holidays: bool, notes: list[str]) -> Flags:
    repeats, copies = _repeats(series.columns)
    if not repeats.any():
        return repeats
    filled = _weekends(series, repeats) | (repeats & schedule.closed(series.dates))
    if schedule.calendar or not holidays or not (repeats & ~filled).any():
        return filled
    runs = np.cumsum(~repeats)
    halted = repeats & (np.bincount(runs, repeats)[runs] > _LONGEST_HOLIDAY)
    if (stale := halted & copies & ~filled).any():
        notes.append(f"The day before is copied on {days_in_words(series.dates[stale])}, too long for holidays: kept.")
    if (repeats & ~copies & ~halted)[~filled].mean() <= 0.05:
        filled |= copies & ~halted  # where prices seldom stand still, a whole bar does not recur by chance
    fixed = np.isin(month_and_day(series.dates), _FIXED_HOLIDAYS) & np.is_busday(series.dates)
    fixed[0] = False
    padded = (filled & ~np.is_busday(series.dates)).any() or (fixed.sum() >= 2 and repeats[fixed].all())
    if padded and (rest := repeats & ~filled & ~halted).any():
        # No exchange has 30 holidays a year, and a book can be flat on any day.
        few = rest.sum() <= max(2, 0.12 * (~filled).sum())
        chance = np.inf if series.additive else _chance_repeats(series)
        if few and rest.sum() > 2 * chance + 3 * np.sqrt(chance):
            return filled | rest
        notes.append(
            f"Nothing changes on {days_in_words(series.dates[rest])}, which are kept. If some are holidays, "
            "name the exchange, as in calendar: XNYS."
        )
    return filled


def _repeats(columns: dict[str, Values]) -> tuple[Flags, Flags]:
    """The rows that bring nothing new, and those of them that copy a whole bar or a close with its variance."""

    def same(name: str) -> Flags:
        return np.asarray(np.diff(columns[name], prepend=np.nan) == 0)

    def absent(name: str) -> Flags:
        return np.isnan(columns[name])

    days = len(next(iter(columns.values())))
    repeats, evidence, copies = np.ones(days, bool), np.zeros(days, bool), np.zeros(days, bool)
    if key := next((key for key in ("close", PNL, RETURNS) if key in columns), None):
        # Changes are filled with zeros or with the last one, not both.
        evidence = same(key) if key == "close" else max(columns[key] == 0, same(key), key=np.count_nonzero)
        repeats = evidence | absent(key)
    moved = evidence.copy()
    if {"high", "low"} <= set(columns):
        flat = columns["high"] == columns["low"]
        whole = same("high") & same("low") & (same("open") | absent("open") if "open" in columns else True)
        repeats &= whole | flat | absent("high")
        copies |= whole & ~flat
    if "rv" in columns:
        repeats &= same("rv") | ~(columns["rv"] > 0)
        copies |= same("rv") & (columns["rv"] > 0) & moved
        evidence = evidence | same("rv")
    repeats &= evidence | copies
    repeats[0] = False
    return repeats, repeats & copies


def _weekends(series: Series, repeats: Flags) -> Flags:
    """A day of the week is closed where it repeats for more weeks running than the other days make credible."""
    weekdays, filled = weekdays_of(series.dates), np.zeros(len(repeats), bool)
    midweek = repeats[weekdays < _FRIDAY]
    chance = max(0.01, midweek.mean() if len(midweek) else 1)
    if chance > 0.9:
        return filled
    # A halt repeats on every day. Only the weeks in which something moved are evidence.
    lively = np.convolve(~repeats, np.ones(6))[: len(repeats)] > 0
    for weekday in (_FRIDAY, _SATURDAY, _SUNDAY):
        rows = np.flatnonzero(weekdays == weekday)
        rows = rows[rows > 0]
        if weekday == _FRIDAY and not (~repeats[weekdays == _SUNDAY]).any():
            continue
        runs = np.cumsum(~repeats[rows])
        odds = chance ** np.bincount(runs, repeats[rows] & lively[rows])[runs]
        filled[rows] = repeats[rows] & (odds <= (0.02 if repeats[rows].all() else 1.01 * _COINCIDENCE))
    return filled


def _chance_repeats(series: Series) -> float:
    """How many unchanged days rounding alone would make: as many as there are moves of any one small size."""
    key = next(key for key in ("close", RETURNS, "rv", "high") if key in series.columns)
    values = series.columns[key]
    moves, tick = np.abs(values if key == RETURNS else np.diff(values, prepend=np.nan)), 2 * rounding(values)
    return max(float(((moves > tick / 2) & (moves < (most + 0.5) * tick)).sum() / (2 * most)) for most in (3, 30))
