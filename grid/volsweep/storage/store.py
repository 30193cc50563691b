"""The result store: finished cells and evaluations, under digests of what made them.

    format.json
    cells/<first day>/<panel>/days.parquet       a digest of each day of the panel
    cells/<first day>/<panel>/pack-*.parquet     the forecasts of a batch of cells
    evaluations/<digest>.parquet                 tables of one group, or of several taken together
    sweeps/*.lease                               the sweeps that are running

The driver reads only the packs' lists of contents. A file that is damaged or gone counts as work still to do.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from volsweep.data.panel import Panel
from volsweep.foundation.errors import InputError
from volsweep.models.cell import Forecasts
from volsweep.storage import format1, packs
from volsweep.storage.access import Site
from volsweep.storage.checked import UNREADABLE, Damaged, decoded, encoded
from volsweep.storage.keys import day_digests
from volsweep.storage.leases import SWEEPS, leased
from volsweep.storage.locations import (
    Location,
    check_reach,
    files_in,
    folders_in,
    for_each,
    read_footer,
    read_if_there,
    unusable,
    write_whole,
)
from volsweep.storage.packs import Entry

FORMAT = 2
MARKER, CELLS, EVALUATIONS, DAYS = "format.json", "cells", "evaluations", "days.parquet"


class Part(NamedTuple):
    """Where the forecasts of a cell at the origins in `span` are."""

    file: str
    """Its path within the store."""
    entry: Entry
    span: range


class Store:
    def __init__(self, root: Location) -> None:
        self.root = root
        self.damaged: set[str] = set()
        check_reach(root, "store")
        try:
            self.format = int(json.loads(read_if_there(root / MARKER) or b"")["format"])
        except OSError as error:
            raise unusable("store", root, error) from None
        except (ValueError, KeyError, TypeError):
            self.format = 0
        if self.format > FORMAT:
            raise InputError(
                f"store: {root} has format {self.format}, from a later volsweep. Upgrade, or name another store."
            )

    @contextmanager
    def in_use(self, shelves: Iterable["Shelf"]) -> Iterator[Site]:
        """Make the store if there is none, and keep `volsweep prune` from these shelves and their earlier versions."""
        shelves = list(shelves)
        with ExitStack() as stack:
            try:
                lease = stack.enter_context(leased(self.root / SWEEPS, reads=sorted({s.lineage for s in shelves})))
            except OSError as error:
                raise unusable("store", self.root, error) from None
            if self.format != FORMAT:
                write_whole(self.root / MARKER, json.dumps({"format": FORMAT}).encode())
            for_each(self.root, Shelf.label, shelves)
            yield Site(self.root, lease)

    def contents(self, folder: str) -> dict[str, list[tuple[str, Entry]]]:
        """By recipe, each file of a shelf that has some of its forecasts."""

        def entries(name: str) -> list[Entry]:
            if not name.startswith(packs.PREFIX):
                return list(filter(None, [format1.entry_named(name)]))
            try:
                return packs.listed_entries(read_footer(self.root / folder / name))
            except FileNotFoundError:
                return []
            except (Damaged, *UNREADABLE) as error:
                if getattr(error, "filename", None):  # the store is away, which is not the file's fault
                    raise
                self.damaged.add(f"{folder}/{name}")
                return []

        names, found = list(files_in(self.root / folder)), defaultdict(list)
        for name, listed in zip(names, for_each(self.root, entries, names), strict=True):
            for entry in listed:
                found[entry.recipe].append((f"{folder}/{name}", entry))
        return dict(found)


def evaluation_file(key: str) -> str:
    return f"{EVALUATIONS}/{key}.parquet"


def decode_cells(file: str, content: bytes) -> dict[Entry, Forecasts]:
    entry = format1.entry_named(file.rpartition("/")[2])
    return format1.decode_cell(entry, content) if entry else packs.decode_pack(content)


class Shelf:
    """The stored cells of one panel, and of earlier versions of it that begin with the same days."""

    def __init__(self, store: Store, panel: Panel) -> None:
        self._store, self._days = store, day_digests(panel)
        self.digest = hashlib.sha256(self._days.tobytes()).hexdigest()[:32]
        self.lineage = f"{CELLS}/{self._days[:1].tobytes().hex()}"
        self.folder = f"{self.lineage}/{self.digest}"
        self._contents: dict[str, dict[str, list[tuple[str, Entry]]]] = {}

    def label(self) -> None:
        """Written by every sweep, so its time says when the shelf was last used."""
        write_whole(self._store.root / self.folder / DAYS, encoded(pa.table({"day": self._days})))

    def part(self, recipe: str, span: range, every_fit: bool, folder: str | None = None) -> Part | None:
        """A file that has the cell at every origin of `span`, and if `every_fit`, all of its parameters."""
        folder = folder or self.folder
        if folder not in self._contents:
            self._contents[folder] = self._store.contents(folder)
        for file, entry in self._contents[folder].get(recipe, ()):
            if entry.start <= span.start and span.stop <= entry.stop and entry.every_fit >= every_fit:
                return Part(file, entry, span)
        return None

    def inherited(self, recipe: str, every_fit: bool) -> Part | None:
        """The cell on the most first days that an earlier panel shares with this one.

        A forecast is a function of the days up to its origin, so those forecasts still hold.
        """
        for days, folder in self._earlier:
            if part := self.part(recipe, range(days), every_fit, folder):
                return part
        return None

    @cached_property
    def _earlier(self) -> list[tuple[int, str]]:
        root = self._store.root
        folders = [f"{self.lineage}/{name}" for name in folders_in(root / self.lineage) if name != self.digest]
        shared = zip(for_each(root, self._shared_days, folders), folders, strict=True)
        return sorted(((days, folder) for days, folder in shared if days > 0), reverse=True)

    def _shared_days(self, folder: str) -> int:
        """The newest day is never among them, since only its own fit gives the newest parameters."""
        try:
            content = read_if_there(self._store.root / folder / DAYS)
            theirs = self._days[:0] if content is None else decoded(content)["day"].to_numpy()[: len(self._days) - 1]
        except Damaged:
            self._store.damaged.add(f"{folder}/{DAYS}")
            return 0
        return int(np.argmin(np.append(theirs == self._days[: len(theirs)], False)))
