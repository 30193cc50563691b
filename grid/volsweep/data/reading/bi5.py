"""Dukascopy's binary ticks: an hour a file, as LZMA-compressed records of 20 bytes."""

import lzma
import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from volsweep.data.entry import FileEntry
from volsweep.data.reading import limits
from volsweep.data.reading.blocks import DAMAGE, unreadable
from volsweep.data.reading.cells import Cells
from volsweep.data.reading.frames import frame_cells
from volsweep.data.reading.vendors import Vendor
from volsweep.errors import InputError

_RECORD = np.dtype([("millisecond", ">u4"), ("ask", ">u4"), ("bid", ">u4"), ("ask_size", ">f4"), ("bid_size", ">f4")])
_PLACE = re.compile(r"(?:([^/]+)/)?(\d{4})/(\d\d)/(\d\d)/(\d\d)h_ticks\.bi5$", re.IGNORECASE)
_THREE_DECIMALS = re.compile("JPY|HUF|RUB|XAU|XAG|IDX|CMD")
_HOUR = 3_600_000


def bi5_cells(path: Path, entry: FileEntry) -> Cells:
    symbol, hour = _symbol_and_hour(path)
    try:
        packed = path.read_bytes()
        unpacker = lzma.LZMADecompressor(memlimit=limits.MOST_HELD)
        most = min(limits.MOST_HELD, max(limits.EXPANSION_ALLOWANCE, limits.MOST_EXPANSION * len(packed)))
        data = unpacker.decompress(packed, most + 1)
    except DAMAGE as error:
        raise unreadable(path, error) from None
    limits.check_size(str(path), len(packed), len(data), limits.MOST_HELD)
    ticks = np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)
    if not unpacker.eof or len(data) % _RECORD.itemsize or (ticks["millisecond"] >= _HOUR).any():
        raise InputError(f"{path}: it is cut short, or does not hold an hour of ticks. Download it again.")
    points = 1e3 if _THREE_DECIMALS.search(symbol.upper()) else 1e5
    times = np.datetime64(hour, "us") + ticks["millisecond"].astype("timedelta64[ms]")
    frame = pl.DataFrame({"timestamp": times, "bid": ticks["bid"] / points, "ask": ticks["ask"] / points})
    cells = frame_cells(str(path), frame.with_columns(pl.col("timestamp").dt.replace_time_zone("UTC")), entry)
    form = f"binary ticks, {points:,.0f} points to the unit (returns do not depend on it)"
    return replace(cells, form=form, vendor=Vendor("Dukascopy", timezone="UTC"))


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
