"""A column of dates or timestamps, however written, to wall-clock times and their offsets from UTC."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from volsweep.data.reading import spellings
from volsweep.data.reading.clock_digits import split_clock

MICROSECOND = pl.Datetime("us")
SECOND = 1_000_000
DAY = 86_400 * SECOND
_SPREADSHEET_1970 = 25_569
_FEW = 2_000
_MOST_WIDTHS = 12


@dataclass(frozen=True)
class StampReader:
    counts: str | None = None
    """`epoch` or `serial` where the stamps are numbers."""
    order: str | None = None
    """Of dates such as 03/04/2019."""
    pattern: str | None = None

    def parse(self, cells: pl.Series) -> pl.DataFrame:
        """`time` as the file's clock shows it, null where unreadable, and `offset` in microseconds, null where none."""
        if cells.dtype == pl.Date or isinstance(cells.dtype, pl.Datetime):
            return _typed(cells)
        if self.counts:
            return _counted(cells, self.counts)
        text = cells.cast(pl.String)
        if self.pattern:
            return self._by_pattern(text, self.pattern)
        if len(text) < _FEW or text.null_count():
            return self._spelled(text)
        widths = text.str.len_bytes()
        if widths.min() == widths.max():
            return self._of_one_width(text)
        if widths.n_unique() > _MOST_WIDTHS:
            return self._spelled(text)
        groups = [(widths == width).arg_true() for width in widths.unique()]
        return _in_row_order([self._of_one_width(text.gather(rows)).with_columns(row=rows) for rows in groups])

    def _of_one_width(self, text: pl.Series) -> pl.DataFrame:
        """Rows in a run differ only in the digits of their clock, so the full grammar reads just each run's first."""
        if (split := split_clock(text)) is not None:
            starts, clock = split
            firsts = self._spelled(text.gather(starts))
            if not firsts["time"].null_count():
                midnights = firsts["time"].to_physical().to_numpy() - clock[starts]
                if not (midnights % DAY).any():
                    lengths = np.diff(starts, append=len(text))
                    times = pl.Series(np.repeat(midnights, lengths) + clock).cast(MICROSECOND)
                    offsets = firsts["offset"]
                    if offsets.n_unique() == 1:
                        return pl.DataFrame({"time": times}).with_columns(offset=pl.lit(offsets[0], pl.Int64))
                    runs = np.repeat(np.arange(len(starts)), lengths)
                    return pl.DataFrame({"time": times, "offset": offsets.gather(runs)})
        return self._spelled(text)

    def _spelled(self, text: pl.Series) -> pl.DataFrame:
        left = pl.DataFrame({"text": text.str.strip_chars()}).with_row_index("row")
        done = []
        while len(left):
            found = spellings.spelled(left["text"][0] or "")
            if found is None:
                break
            parts = left["text"].str.extract_groups(spellings.PATTERNS[found[0]]).struct.unnest()
            matched = parts["year"].is_not_null()
            if not matched[0]:
                break
            done.append(
                _assembled(parts.filter(matched), found[0], self.order).with_columns(left["row"].filter(matched))
            )
            left = left.filter(~matched)
        unread = left.select(time=pl.lit(None, MICROSECOND), offset=pl.lit(None, pl.Int64), row="row")
        return _in_row_order([*done, unread])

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


def _in_row_order(parts: list[pl.DataFrame]) -> pl.DataFrame:
    filled = [part for part in parts if len(part)] or parts[:1]
    return (filled[0] if len(filled) == 1 else pl.concat(filled).sort("row")).drop("row")


def _typed(cells: pl.Series) -> pl.DataFrame:
    if getattr(cells.dtype, "time_zone", None) is None:
        return pl.DataFrame({"time": cells.cast(MICROSECOND)}).with_columns(offset=pl.lit(None, pl.Int64))
    offsets = (cells.dt.base_utc_offset() + cells.dt.dst_offset()).dt.total_microseconds()
    return pl.DataFrame({"time": cells.dt.replace_time_zone(None).cast(MICROSECOND), "offset": offsets})


def _counted(cells: pl.Series, counts: str) -> pl.DataFrame:
    values = cells if cells.dtype.is_numeric() else cells.cast(pl.Int64, strict=False)
    if values.null_count() > cells.null_count():
        values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    count = pl.col("count")
    if counts == "serial":
        milliseconds = (
            ((count.cast(pl.Float64) - _SPREADSHEET_1970) * (DAY // 1000)).round().cast(pl.Int64, strict=False)
        )
        time = pl.when(count.is_between(1, spellings.SPREADSHEET_DAYS[1])).then(milliseconds * 1000)
    else:
        # Row by row, since an exchange may move from milliseconds to microseconds within a history.
        time = pl.coalesce(
            pl.when(count.is_between(10**8 * unit, 4 * 10**9 * unit)).then(scaled)
            for unit, scaled in ((1, count * SECOND), (10**3, count * 1000), (10**6, count), (10**9, count // 1000))
        )
    frame = pl.DataFrame({"count": values.cast(pl.Int64, strict=False) if values.dtype.is_integer() else values})
    return frame.select(
        time=time.round().cast(pl.Int64).cast(MICROSECOND), offset=pl.lit(0 if counts == "epoch" else None, pl.Int64)
    )


def _assembled(parts: pl.DataFrame, spelling: str, order: str | None) -> pl.DataFrame:
    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    year, month, day = number("year"), number("month"), number("day")
    if "word" in spelling:
        month = pl.col("month").str.to_lowercase().replace_strict(spellings.MONTHS, default=None, return_dtype=pl.Int64)
    if spelling == "open order" and order == "mdy":
        month, day = day, month
    elif spelling in ("open order", "day, word") and order == "ymd":
        year, day = day, year
    elif spelling == "open order" and order is None:
        year = pl.lit(None, pl.Int64)
    latest = date.today().year % 100 + 1
    year = year + pl.when(year <= latest).then(2000).when(year < 100).then(1900).otherwise(0)
    # Read back from text, since that gives null for 31 February where building a date raises.
    midnight = (year * 10_000 + month * 100 + day).cast(pl.String).str.to_date("%Y%m%d", strict=False)

    hour = pl.coalesce(number("hour"), number("hhmm") // 100, 0)
    minute = pl.coalesce(number("minute"), number("hhmm") % 100, 0)
    second = pl.coalesce(number("second"), number("ss"), 0)
    fraction = pl.coalesce("fraction", "fff").str.pad_end(6, "0").str.head(6).cast(pl.Int64, strict=False).fill_null(0)
    half = pl.col("half").str.head(1).str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p").cast(pl.Int64))
    clock = ((hour * 60 + minute) * 60 + second) * SECOND + fraction
    valid = (day < 100) & (minute < 60) & (second <= 60) & (clock <= DAY)

    named = pl.col("zone").str.to_lowercase().replace_strict(spellings.ZONE_HOURS, default=None, return_dtype=pl.Int64)
    signed = (number("zone_hour") * 60 + number("zone_minute").fill_null(0)) * pl.when(sign="-").then(-1).otherwise(1)
    return parts.select(
        time=pl.when(valid).then(midnight.cast(pl.Int64) * DAY + clock).cast(MICROSECOND),
        offset=pl.coalesce(signed, named * 60) * 60 * SECOND,
    )
