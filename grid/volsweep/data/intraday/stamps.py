"""A file's stamps in UTC, whatever clock wrote them."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volsweep.data.intraday.clocks import HOUR, MINUTE, NEW_YORK, UTC, Zone, as_datetime, parse_zone
from volsweep.data.intraday.entry import HISTDATA, IntradayEntry
from volsweep.data.reading.stream import Stream
from volsweep.foundation.errors import InputError

Instants = NDArray[np.int64]

# HistData documents a fixed EST. Against UTC bars its files show New York's clock to 2018, and this one since.
_HISTDATA_SINCE_2019 = Zone("Europe/London", -5 * HOUR)
_START_OF_2019 = int(np.datetime64("2019-01-01", "us").astype(np.int64))
_QUARTER_HOUR = 15 * MINUTE


def clock_name(stream: Stream, entry: IntradayEntry) -> str | None:
    return "UTC" if stream.has_offset else entry.timezone or stream.timezone


def clock_of(stream: Stream, entry: IntradayEntry) -> Zone | None:
    """The zone in which a time of day is meant if it names none. None if the file's clock is unknown."""
    name = entry.timezone or clock_name(stream, entry)
    return None if name is None else NEW_YORK if name == HISTDATA else parse_zone(name)


def utc_batches(stream: Stream, entry: IntradayEntry, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
    """The stream's batches, in file order, with `time` in UTC."""
    name = clock_name(stream, entry)
    if name is None:
        raise InputError(
            f"{stream.name}: the stamps do not say which time zone they are in. Set timezone: a name such as UTC or "
            "America/New_York, an offset such as UTC+2, or a broker's clock (most are America/New_York+7)."
        )
    if name != HISTDATA and parse_zone(name) == UTC:
        yield from stream.batches(columns)
        return
    held = None
    for fresh in stream.batches(columns):
        batch = fresh if held is None else pl.concat([held, fresh])
        early, late = _candidates(batch, name, stream)
        # The hour that a clock repeats is settled as a whole, so a batch must not end inside it.
        plain = np.flatnonzero(early == late)
        cut = int(plain[-1]) + 1 if len(plain) else 0
        held = batch[cut:] if cut < len(batch) else None
        if cut:
            yield _restamped(batch[:cut], early[:cut], late[:cut], stream.newest_first)
    if held is not None:
        yield _restamped(held, *_candidates(held, name, stream), stream.newest_first)


def _candidates(batch: pl.DataFrame, name: str, stream: Stream) -> tuple[Instants, Instants]:
    """The earliest and the latest instant that each stamp can mean."""
    readings = batch["time"].to_physical().to_numpy()
    # Clocks change on a quarter of an hour, so one look-up serves a run of stamps.
    quarters = readings // _QUARTER_HOUR
    heads = np.flatnonzero(np.diff(quarters, prepend=quarters[:1] - 1))
    lengths = np.diff(heads, append=len(readings))
    offsets = _offsets(readings[heads], name)
    for run in np.flatnonzero(np.isnan(offsets[0])):
        # A bar may end at the very moment at which the clock springs forward.
        offsets[:, run] = _offsets(readings[heads[run : run + 1]] - 1, name)[:, 0]
        rows = slice(heads[run], heads[run] + lengths[run])
        skipped = (readings[rows] % _QUARTER_HOUR != 0) | np.isnan(offsets[0, run])
        if skipped.any():
            row = int(heads[run] + skipped.argmax())
            raise InputError(
                f"{stream.place(batch['line'][row])}: {as_datetime(readings[row])} does not exist in {name}, whose "
                "clocks went forward then. Set timezone to the file's own clock, such as UTC or UTC-5."
            )
    early, late = (readings - np.repeat(offset.astype(np.int64), lengths) for offset in offsets)
    return early, late


def _offsets(readings: Instants, name: str) -> NDArray[np.float64]:
    """Two rows: the clock's lead over UTC the first and the last time that it shows each reading, or NaN if never."""
    if name == HISTDATA:
        before, since = (_offsets(readings, str(zone)) for zone in (NEW_YORK, _HISTDATA_SINCE_2019))
        return np.where(readings < _START_OF_2019, before, since)
    zone = parse_zone(name)
    local = pl.Series(readings - zone.shift).cast(pl.Datetime("us")).dt
    instants = [
        local.replace_time_zone(zone.name, ambiguous="earliest", non_existent="null"),
        local.replace_time_zone(zone.name, ambiguous="latest", non_existent="null"),
    ]
    return np.array([(pl.Series(readings) - utc.to_physical()).cast(pl.Float64).to_numpy() for utc in instants])


def _restamped(batch: pl.DataFrame, early: Instants, late: Instants, newest_first: bool) -> pl.DataFrame:
    """Stamps in a repeated hour are its first pass until the file's clock steps back, and its second from then on."""
    repeated = np.flatnonzero(early != late)[:: -1 if newest_first else 1]
    instants = early.copy() if len(repeated) else early
    for rows in np.split(repeated, np.flatnonzero(np.abs(np.diff(early[repeated])) > 2 * HOUR) + 1):
        steps = np.diff(early[rows])
        hourly_bars = len(rows) == 2 and steps[0] == 0
        turns = np.flatnonzero((steps < -MINUTE) | hourly_bars)
        if len(turns):
            second_pass = rows[turns[0] + 1 :]
            instants[second_pass] = late[second_pass]
    return batch.with_columns(time=pl.Series(instants).cast(pl.Datetime("us")))
