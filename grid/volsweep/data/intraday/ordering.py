"""Batches of rows regrouped into whole trading days, oldest first, with one day in memory at a time."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from volsweep.data.intraday.clocks import SECOND
from volsweep.data.intraday.rows import Batch, Rows, in_time_order, take
from volsweep.data.intraday.survey import Survey
from volsweep.foundation.errors import InputError

MOST_ROWS_A_DAY = 25_000_000


class OutOfOrder(Exception):
    """A row belongs to a day that has been handed on. The files must be read again, by way of the disk."""


class _Piece(NamedTuple):
    day: int
    rank: tuple[int, int]
    rows: Rows


def rows_by_day(batches: Iterable[Batch], survey: Survey, on_disk: bool, place: str) -> Iterator[tuple[int, Rows]]:
    """Each day's rows in time order. A bar's `time` becomes its end. Rows that share a time keep their order."""
    pieces = _pieces(batches, survey)
    previous = None
    for day, group in groupby(_sorted_on_disk(pieces) if on_disk else pieces, key=lambda piece: piece.day):
        if previous is not None and day < previous:
            raise OutOfOrder
        previous = day
        yield day, in_time_order(_whole_day(group, place))


def _whole_day(pieces: Iterable[_Piece], place: str) -> Rows:
    parts, size = [], 0
    for piece in pieces:
        parts.append(piece.rows)
        size += len(piece.rows["time"])
        if size > MOST_ROWS_A_DAY:
            raise InputError(
                f"{place}: {np.datetime64(piece.day, 'D')} has more than {MOST_ROWS_A_DAY:,} rows, the limit for one "
                "day. Check that the stamps are read correctly (volsweep inspect), or take one symbol or exchange."
            )
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def _pieces(batches: Iterable[Batch], survey: Survey) -> Iterator[_Piece]:
    # Round the clock, a bar belongs to the day in which its close becomes known. In a session, to that of its start.
    lead = survey.bar - 1 if survey.bar and survey.calendar.open is not None else 0
    for batch in batches:
        rows = in_time_order(batch.rows)
        if survey.bar and survey.stamp == "start":
            rows = {**rows, "time": rows["time"] + survey.bar}
        elif survey.bar:
            # Some exchanges end a bar a millisecond early, at 09:30:59.999.
            rows = {**rows, "time": -(-rows["time"] // SECOND) * SECOND}
        for day, within in survey.calendar.split(np.ascontiguousarray(rows["time"]), lead):
            yield _Piece(day, batch.rank, take(rows, within))


def _sorted_on_disk(pieces: Iterable[_Piece]) -> Iterator[_Piece]:
    index: dict[int, list[tuple[tuple[int, int], int, int]]] = defaultdict(list)
    types = {}
    with tempfile.TemporaryFile(prefix="volsweep-") as file:
        for day, rank, rows in pieces:
            index[day].append((rank, file.tell(), len(rows["time"])))
            for name, values in rows.items():
                types[name] = values.dtype
                file.write(np.ascontiguousarray(values).data)
        for day in sorted(index):
            for rank, offset, size in sorted(index[day]):
                file.seek(offset)
                rows = {name: np.frombuffer(file.read(size * kind.itemsize), kind) for name, kind in types.items()}
                yield _Piece(day, rank, rows)
