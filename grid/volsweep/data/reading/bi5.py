"""Dukascopy's binary ticks: an hour a file, as LZMA-compressed records of 20 bytes."""

import lzma
import re
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from volsweep.data.reading import limits
from volsweep.data.reading.blocks import DAMAGE, unreadable
from volsweep.data.reading.cells import LINE, Cells
from volsweep.data.reading.dating import Dating
from volsweep.data.reading.vendors import Vendor
from volsweep.foundation.errors import InputError

_RECORD = np.dtype([("millisecond", ">u4"), ("ask", ">u4"), ("bid", ">u4"), ("ask_size", ">f4"), ("bid_size", ">f4")])
_PLACE = re.compile(r"(?:([^/]+)/)?(\d{4})/(\d\d)/(\d\d)/(\d\d)h_ticks\.bi5$", re.IGNORECASE)
_THREE_DECIMALS = re.compile("JPY|HUF|RUB|XAU|XAG|IDX|CMD")
_STAMP = "timestamp"
_HOUR = 3_600_000


def bi5_cells(path: Path) -> Cells:
    """Only the first ticks are decoded here: a history is tens of thousands of files, all opened before any is read."""
    symbol, hour = _symbol_and_hour(path)
    points = 1e3 if _THREE_DECIMALS.search(symbol.upper()) else 1e5

    def read(columns: Sequence[str], floats: Collection[str]) -> Iterator[pl.DataFrame]:
        ticks = _ticks(path)
        times = np.datetime64(hour, "us") + ticks["millisecond"].astype("timedelta64[ms]")
        prices = {side: ticks[side] / points for side in ("bid", "ask")}
        yield pl.DataFrame(
            {_STAMP: pl.Series(times).dt.replace_time_zone("UTC"), **prices, LINE: np.arange(1, len(ticks) + 1)}
        )

    head = _ticks(path, first=3)
    sample = {_STAMP: [f"{hour + timedelta(milliseconds=count)}Z" for count in head["millisecond"].tolist()]}
    sample |= {side: [f"{price / points:.6f}" for price in head[side]] for side in ("bid", "ask")}
    form = f"binary ticks, {points:,.0f} points to the unit (returns do not depend on it)"
    return Cells(str(path), sample, Dating(_STAMP), read, form, Vendor("Dukascopy", timezone="UTC"))


def _ticks(path: Path, first: int | None = None) -> np.ndarray:
    try:
        packed = path.read_bytes()
        unpacker = lzma.LZMADecompressor(memlimit=limits.MOST_HELD)
        most = min(limits.MOST_HELD, max(limits.EXPANSION_ALLOWANCE, limits.MOST_EXPANSION * len(packed)))
        data = unpacker.decompress(packed, first * _RECORD.itemsize if first else most + 1)
    except DAMAGE as error:
        raise unreadable(path, error) from None
    limits.check_size(str(path), len(packed), len(data), limits.MOST_HELD)
    ticks = np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)
    if not (data and (first or unpacker.eof)) or len(data) % _RECORD.itemsize or (ticks["millisecond"] >= _HOUR).any():
        raise InputError(f"{path}: it is cut short, or does not hold an hour of ticks. Download it again.")
    return ticks


def _symbol_and_hour(path: Path) -> tuple[str, datetime]:
    """The file holds only milliseconds into its hour. Its path counts months from zero."""
    if place := _PLACE.search(path.absolute().as_posix()):
        year, month, day, hour = map(int, place.groups()[1:])
        try:
            return place[1] or "", datetime(year, month + 1, day, hour)
        except ValueError:
            pass
    raise InputError(
        f"{path}: a .bi5 file takes its date from its path. Keep Dukascopy's folders, "
        "SYMBOL/YYYY/MM/DD/HHh_ticks.bi5, in which January is 00."
    )
