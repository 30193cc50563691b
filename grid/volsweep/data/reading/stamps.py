"""A column of dates or timestamps, however written, to wall-clock times and their offsets from UTC."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from volsweep.data.reading.clock_digits import split_clock
from volsweep.data.reading.fixed_width import as_text
from volsweep.data.reading.spellings import DAY, SECOND, SPREADSHEET_DAYS, read_stamp

MICROSECOND = pl.Datetime("us")
_SPREADSHEET_1970 = 25_569
_FEW = 500


@dataclass(frozen=True)
class StampReader:
    counts: str | None = None
    """`epoch` or `serial` where the stamps are numbers."""
    order: str | None = None
    """Of dates such as 03/04/2019."""
    pattern: str | None = None
    daily_unit: int | None = None

    def parse(self, cells: pl.Series) -> pl.DataFrame:
        """`time` as the file's clock shows it, null where unreadable, and `offset` in microseconds, null where none."""
        if cells.dtype == pl.Date or isinstance(cells.dtype, pl.Datetime):
            return _typed(cells)
        if self.counts:
            return _counted(cells, self.counts, self.daily_unit)
        if cells.dtype == pl.Array and (times := self._by_runs(cells.to_numpy())) is not None:
            return times
        text = as_text(cells).cast(pl.String)
        if self.pattern:
            return self._by_pattern(text, self.pattern)
        if len(text) < _FEW or text.null_count():
            return self._one_by_one(text)
        widths = text.str.len_bytes()
        if widths.min() != widths.max():
            return _by_group(text, widths, self._of_one_width)
        return self._of_one_width(text)

    def _of_one_width(self, text: pl.Series) -> pl.DataFrame:
        def of_one_shape(alike: pl.Series) -> pl.DataFrame:
            times = self._by_runs(_as_bytes(alike))
            return self._one_by_one(alike) if times is None else times

        times = self._by_runs(_as_bytes(text))
        return _by_group(text, text.str.replace_all("[0-9]", "0"), of_one_shape) if times is None else times

    def _by_runs(self, stamps: NDArray[np.uint8]) -> pl.DataFrame | None:
        """Rows in a run differ only in the digits of their clock, so the full grammar reads just each run's first."""
        if (split := split_clock(stamps)) is None:
            return None
        starts, firsts, clock = split
        times, offsets = zip(*(read_stamp(first, self.order) for first in firsts), strict=True)
        if None in times:
            return None
        midnights = np.array(times) - clock[starts]
        if (midnights % DAY).any():
            return None
        lengths = np.diff(starts, append=len(stamps))
        clock += np.repeat(midnights, lengths)
        leads = pl.Series("offset", offsets, pl.Int64)
        if len(set(offsets)) == 1:
            leads = leads.new_from_index(0, len(stamps))
        else:
            leads = leads.gather(np.repeat(np.arange(len(starts)), lengths))
        return pl.DataFrame([pl.Series("time", clock).cast(MICROSECOND), leads])

    def _one_by_one(self, text: pl.Series) -> pl.DataFrame:
        cells = text.to_list()
        read = {cell: read_stamp((cell or "").strip(), self.order) for cell in set(cells)}
        times, offsets = (pl.Series([read[cell][part] for cell in cells], dtype=pl.Int64) for part in (0, 1))
        return pl.DataFrame({"time": times.cast(MICROSECOND), "offset": offsets})

    @staticmethod
    def _by_pattern(text: pl.Series, pattern: str) -> pl.DataFrame:
        def read(cells: pl.Series, form: str) -> pl.Series:
            return cells.str.to_datetime(form, time_unit="us", strict=False).dt.replace_time_zone(None)

        pattern = pattern.replace(".%f", "%.f")
        times = read(text, pattern)
        if not pattern.endswith("%z"):
            return _typed(times)
        wall = read(text.str.replace(r"(Z|[-+]\d\d:?\d\d)$", ""), pattern.removesuffix("%z"))
        return pl.DataFrame({"time": wall, "offset": (wall - times).dt.total_microseconds()})


def _as_bytes(text: pl.Series) -> NDArray[np.uint8]:
    return np.frombuffer(text.str.join("").cast(pl.Binary)[0], np.uint8).reshape(len(text), -1)


def _by_group(text: pl.Series, keys: pl.Series, parse: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    groups = pl.DataFrame({"text": text, "key": keys}).with_row_index("row").partition_by("key")
    return pl.concat(parse(group["text"]).hstack([group["row"]]) for group in groups).sort("row").drop("row")


def _typed(cells: pl.Series) -> pl.DataFrame:
    if getattr(cells.dtype, "time_zone", None) is None:
        return pl.DataFrame({"time": cells.cast(MICROSECOND)}).with_columns(offset=pl.lit(None, pl.Int64))
    offsets = (cells.dt.base_utc_offset() + cells.dt.dst_offset()).dt.total_microseconds()
    return pl.DataFrame({"time": cells.dt.replace_time_zone(None).cast(MICROSECOND), "offset": offsets})


def _old_days(counts: pl.Series, unit: int) -> pl.Series:
    """The epochs from before 1973 that have another within a year. A stray 0 is no 1 January 1970."""
    days = counts.drop_nulls().unique().sort()
    near = (days.cast(pl.Float64).diff() < 366 * 86_400.0 * unit).fill_null(len(days) == 1)
    return days.filter((near | near.shift(-1, fill_value=False)) & days.is_between(-4 * 10**9 * unit, 10**8 * unit))


def _counted(cells: pl.Series, counts: str, daily_unit: int | None) -> pl.DataFrame:
    values = cells if cells.dtype.is_numeric() else cells.cast(pl.Int64, strict=False)
    if values.null_count() > cells.null_count():
        values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    values = values.cast(pl.Int64, strict=False) if values.dtype.is_integer() else values
    count = pl.col("count")
    time: pl.Expr
    if counts == "serial":
        milliseconds = (
            ((count.cast(pl.Float64) - _SPREADSHEET_1970) * (DAY // 1000)).round().cast(pl.Int64, strict=False)
        )
        time = pl.when(count.is_between(1, SPREADSHEET_DAYS[1])).then(milliseconds * 1000)
    else:
        # Row by row, since an exchange may move from milliseconds to microseconds within a history.
        scaled = {1: count * SECOND, 10**3: count * 1000, 10**6: count, 10**9: count // 1000}
        times = [pl.when(count.is_between(10**8 * unit, 4 * 10**9 * unit)).then(scaled[unit]) for unit in scaled]
        if daily_unit:
            times.insert(0, pl.when(count.is_in(_old_days(values, daily_unit).implode())).then(scaled[daily_unit]))
        time = pl.coalesce(times)
    frame = pl.DataFrame({"count": values})
    return frame.select(
        time=time.round().cast(pl.Int64).cast(MICROSECOND), offset=pl.lit(0 if counts == "epoch" else None, pl.Int64)
    )
