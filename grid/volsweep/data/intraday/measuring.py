"""One pass over an asset's files, giving a panel for each sampling interval."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import numpy as np

from volsweep.data.intraday.clocks import duration_text
from volsweep.data.intraday.days import trading_days
from volsweep.data.intraday.entry import IntradayEntry
from volsweep.data.intraday.ordering import OutOfOrder, rows_by_day
from volsweep.data.intraday.quality import (
    day_notes,
    gap_summary,
    hours_notes,
    last_day_notes,
    reading_notes,
    reading_summary,
)
from volsweep.data.intraday.rows import Batch, Source
from volsweep.data.intraday.sampling import Sampler
from volsweep.data.intraday.screening import fewest_returns, usual_counts
from volsweep.data.intraday.survey import SURVEYED_ROWS, Survey, survey
from volsweep.data.panel import Panel
from volsweep.data.reading.stream import Stream
from volsweep.foundation.cores import usable_cores
from volsweep.foundation.errors import InputError


def measure(name: str, streams: Sequence[Stream], entry: IntradayEntry, intervals: Sequence[str | None]) -> list[Panel]:
    """Files in time order stream straight through. Any others are first sorted by day in a temporary file."""
    if not any(stream.newest_first for stream in streams):
        try:
            return _measure(name, Source(streams, entry), intervals, on_disk=False)
        except OutOfOrder:
            pass
    return _measure(name, Source(streams, entry), intervals, on_disk=True)


def _measure(name: str, source: Source, intervals: Sequence[str | None], on_disk: bool) -> list[Panel]:
    batches, found = _surveyed(source)
    overnight = found.calendar.open is None if source.entry.overnight is None else source.entry.overnight
    samplers = [Sampler(found.interval(interval, source.name), found, overnight) for interval in intervals]
    for day in trading_days(rows_by_day(batches, found, on_disk, source.name), source, found):
        for sampler in samplers:
            sampler.add(day)
    return [_panel(name, sampler, source, found) for sampler in samplers]


def _surveyed(source: Source) -> tuple[Iterator[Batch], Survey]:
    batches = _read_ahead(source.batches()) if usable_cores() > 1 else source.batches()
    head, times = [], np.empty(0, np.int64)
    while len(times) < SURVEYED_ROWS and (batch := next(batches, None)) is not None:
        head.append(batch)
        times = np.append(times, batch.rows["time"][: SURVEYED_ROWS - len(times)])
    if not head:
        raise InputError(f"{source.name}: it has no rows of prices.")
    return chain(iter(head), batches), survey(source, times)


def _read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Parse the next batch while this one is cleaned. Both steps run outside the interpreter's lock."""
    with ThreadPoolExecutor(1) as parser:
        coming = parser.submit(lambda: next(batches, None))
        while (batch := coming.result()) is not None:
            coming = parser.submit(lambda: next(batches, None))
            yield batch


def _panel(name: str, sampler: Sampler, source: Source, found: Survey) -> Panel:
    dates, columns = sampler.table()
    interval, counts = duration_text(sampler.interval), columns["n_returns"]
    notes = list(reading_notes(source, found))
    if not len(dates):
        advice = "Check timezone and session." if source.entry.session else "A day needs two prices."
        raise InputError(" ".join([f"{source.name}: no day ({found.calendar}) has a return.", advice, *notes]))
    usual = usual_counts(counts, sampler.interval)
    short = counts < fewest_returns(usual, source.entry.min_returns)
    flat = ~short & (columns["rv"] == 0)
    kept = ~short & ~flat
    if not kept.any():
        cause = f"the fullest has {counts.max():.0f} {interval} returns. Lower min_returns"
        cause = cause if short.all() else "the price never moves. Check which column is read, with volsweep inspect"
        raise InputError(f"{source.name}: no day is left: {cause}.")
    quality = {
        **reading_summary(source, found),
        "interval": interval,
        "usual_returns": int(np.median(usual)),
        "days": int(kept.sum()),
        "days_dropped": int((~kept).sum()),
        **gap_summary(dates[kept], (usual - counts)[kept]),
        "breaks": sampler.breaks,
        "largest_return": sampler.largest_return,
        "largest_return_date": str(np.datetime64(sampler.largest_return_day, "D")),
    }
    if len(dates) > 2:
        notes += hours_notes(source.entry, int(np.median(usual)) * sampler.interval, sampler.unbroken / len(dates))
    notes += day_notes(quality, dates[short], dates[flat])
    notes += last_day_notes(dates[kept], counts[kept], int(np.median(usual)))
    return Panel(name, dates, columns, f"rv {interval}", quality, tuple(notes)).take(kept)
