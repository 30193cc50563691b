"""Clean one day of bars or trades: missing prices, repeated stamps, and filler written while the market was shut."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from volsweep.data.intraday.clocks import HOUR, as_datetime, duration_text
from volsweep.data.intraday.rows import Rows, Source, remove
from volsweep.data.intraday.survey import Survey
from volsweep.foundation.errors import InputError

_PRICES = ("open", "high", "low", "close")
_SHORTEST_FILLER = HOUR
_FEWEST_FILLER_ROWS = 3
_DAYS_OF_OTHER_BARS = 3


def clean_bars(rows: Rows, source: Source, survey: Survey) -> None:
    """Leave `rows`, which are in time order, with positive prices and without repeats."""
    if not all(rows[name].min() > 0 for name in _PRICES if name in rows):
        _settle_missing_prices(rows, source)
    shared = rows["time"][1:] == rows["time"][:-1]
    if not shared.any():
        return
    remove(rows, np.append(False, shared & _repeats(rows, (*_PRICES, "volume"))), "duplicates", source.counts)
    shared = rows["time"][1:] == rows["time"][:-1]
    if not survey.one_row_a_time or not shared.any():
        return
    # Bars that differ in volume alone give the same measures, so there is nothing to choose.
    remove(rows, np.append(False, shared & _repeats(rows, _PRICES)), "duplicates", source.counts)
    shared = rows["time"][1:] == rows["time"][:-1]
    if source.entry.conflicts is None and shared.any():
        row = int(shared.argmax())
        stamp = as_datetime(rows["time"][row] - (survey.bar if survey.stamp == "start" else 0))
        raise InputError(
            f"{source.place(rows['place'][row + 1])}: its prices for {stamp} UTC conflict with those of "
            f"{source.place(rows['place'][row])}. Check timezone, and that the files hold one series; "
            "or set conflicts: first or last."
        )
    superseded = np.append(shared, False) if source.entry.conflicts == "last" else np.append(False, shared)
    remove(rows, superseded, "conflicts", source.counts)


def filler(rows: Rows, previous: Rows | None, spacing: int) -> NDArray[np.bool_]:
    """The evenly spaced rows that only carry a price forward, for an hour or more. `previous` is the row before.

    A shorter lull is left alone: the market was open, and its returns were zero.
    """
    close = rows["close"]
    if close[0] != (previous or rows)["close"][0] and not (close[1:] == close[:-1]).any():
        return np.zeros(len(close), bool)
    led = {name: np.append((previous or rows)[name][:1], values) for name, values in rows.items()}
    flat = np.all([rows[name] == close for name in _PRICES if name in rows], axis=0)
    stale = (flat & _repeats(led, ("close",))) | (_repeats(led, _PRICES) if previous or "open" not in rows else False)
    untraded = np.zeros(len(close), bool)
    if "volume" in rows:
        untraded = ~(rows["volume"] > 0)
        # Volume that varies from row to row shows trading at a steady price.
        steady = _repeats(led, ("volume",))
        stale &= untraded | steady | np.append(steady[1:], False)
    edges = np.flatnonzero(np.diff(stale, prepend=False, append=False)).reshape(-1, 2)
    found = np.zeros(len(close), bool)
    for first, last in edges[(edges[:, 1] - edges[:, 0]) * spacing >= _SHORTEST_FILLER].tolist():
        found[first:last] = last - first >= _FEWEST_FILLER_ROWS or (untraded & flat)[first:last].all()
    return found


def with_one_bar_length(days: Iterable[tuple[int, Rows]], source: Source, bar: int) -> Iterator[tuple[int, Rows]]:
    """`days`, unless several in a row have bars of another length than the first rows had."""
    unlike: list[int] = []
    for day, rows in days:
        steps = np.diff(rows["time"])
        steps = steps[steps > 0]
        other = len(steps) >= 5 and 2 * np.count_nonzero(steps == bar) < len(steps)
        if other and np.mean(steps == (step := int(np.median(steps)))) >= 0.8:
            unlike.append(rows["place"][0])
            if len(unlike) == _DAYS_OF_OTHER_BARS:
                short, long = map(duration_text, sorted((bar, step)))
                raise InputError(
                    f"{source.place(unlike[0])}: from about here the bars are {duration_text(step)} apart, where the "
                    f"first were {duration_text(bar)}. Use files of one bar length, or set bar: {short} and "
                    f"interval: {long}."
                )
        else:
            unlike = []
        yield day, rows


def _repeats(rows: Rows, names: tuple[str, ...]) -> NDArray[np.bool_]:
    """Whether each row after the first has the values of the row before."""
    columns = [rows[name] for name in names if name in rows]
    return np.all([(x[1:] == x[:-1]) | (np.isnan(x[1:]) & np.isnan(x[:-1])) for x in columns], axis=0)


def _settle_missing_prices(rows: Rows, source: Source) -> None:
    """Rows with no close are left out. Where another price is missing or zero, the close stands in for it."""
    names = [name for name in _PRICES if name in rows]
    for name in names:
        if (bad := rows[name] < 0).any():
            raise InputError(
                f"{source.place(rows['place'][bad.argmax()])}: the price {rows[name][bad.argmax()]:g} has no log "
                "return. Remove the row, or use a series that stays positive, such as a ratio-adjusted one."
            )
    remove(rows, ~(rows["close"] > 0), "missing_prices", source.counts)
    source.counts["incomplete_bars"] += int(np.any([~(rows[name] > 0) for name in names], axis=0).sum())
    rows |= {name: np.where(rows[name] > 0, rows[name], rows["close"]) for name in names}
