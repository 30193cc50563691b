"""A sweep writes a draft inside the output folder, so the last results stay whole until the new ones are."""

import hashlib
import json
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from volsweep.foundation.errors import InputError
from volsweep.outputs.folder import CONFIG, DEPLOY, FORECASTS, FORMAT, LEADERBOARD, MANIFEST, REPORT, TABLES, USES
from volsweep.outputs.spreadsheet import csv_bytes, text_columns
from volsweep.storage import locations
from volsweep.storage.access import Site
from volsweep.storage.leases import alone_in
from volsweep.storage.locations import Location, files_in, folders_in, for_each, read_if_there, write_whole
from volsweep.storage.remote import Remote

DRAFT = ".draft"
_REPLACED = (MANIFEST, REPORT, DEPLOY, FORECASTS, TABLES, LEADERBOARD, CONFIG, USES)


def check_folder(out: Location) -> None:
    """Refuse a place where the results would replace something that no sweep wrote."""
    if isinstance(out, Path) and out.exists() and not out.is_dir():
        raise InputError(f"out: {out} is a file. Name a folder.")
    locations.check_reach(out, "out")
    if not (out / DRAFT).exists() and not _holds_results(out):
        for name in _REPLACED:
            if (out / name).exists():
                raise InputError(f"out: {out / name} is not from a sweep, and would be replaced. Name another folder.")


def _holds_results(out: Location) -> bool:
    try:
        return "volsweep" in json.loads(read_if_there(out / MANIFEST) or b"")["versions"]
    except (IsADirectoryError, ValueError, KeyError, TypeError):
        return False


class Draft:
    def __init__(self, out: Location) -> None:
        # A folder of its own, so that a worker of a killed sweep cannot write into the next one's.
        self.out, self.root = out, out / DRAFT / uuid.uuid4().hex[:12]
        self.site = Site(self.root, self.root / "begun")
        self.half_published = False
        """If so, the draft stays, and tells the next sweep that the files beside it are ours."""

    def keep(self, frame: pd.DataFrame) -> Path:
        """Save data that came as a DataFrame, so that `config.yaml` can name it."""
        frame = frame.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame
        try:
            content, suffix = frame.rename(columns=str).to_parquet(), "parquet"
        except (ValueError, TypeError, NotImplementedError):  # a column of mixed types, or a repeated name
            content, suffix = frame.to_csv().encode(), "csv"
        name = Path("inputs", f"{hashlib.sha256(content).hexdigest()[:16]}.{suffix}")
        write_whole(self.out / name, content)
        # Data is read from a disk, so the config of a folder behind a URI works once the folder is downloaded.
        return self.out / name if isinstance(self.out, Path) else name

    def publish(
        self, tables: Mapping[str, pd.DataFrame], config: str, uses: Iterable[str], manifest: Mapping[str, Any]
    ) -> None:
        for name, table in tables.items():
            file = self.root / LEADERBOARD if name == "leaderboard" else self.root / TABLES / f"{name}.csv"
            write_whole(file, csv_bytes(table))
        write_whole(self.root / CONFIG, config.encode())
        write_whole(self.root / USES, "\n".join(sorted(uses)).encode())
        contents = {"format": FORMAT, **manifest, "text_columns": {n: text_columns(t) for n, t in tables.items()}}
        write_whole(self.root / MANIFEST, json.dumps(contents, indent=1, default=str).encode())
        # The manifest leaves first and arrives last, so a folder that has one holds one sweep's files.
        self.half_published = True
        if isinstance(self.out, Path) and isinstance(self.root, Path):
            _swap(self.root, self.out)
        elif isinstance(self.out, Remote) and isinstance(self.root, Remote):
            _copy_over(self.root, self.out)
        self.half_published = False


def _swap(draft: Path, out: Path) -> None:
    for unfinished in list(draft.rglob(".*.draft")):  # of a worker that was killed as it wrote
        locations.remove(unfinished)
    for name in _REPLACED:
        if (out / name).exists():
            os.replace(out / name, draft / f"old.{name}")
    for name in reversed(_REPLACED):
        if (draft / name).exists():
            os.replace(draft / name, out / name)


def _copy_over(draft: Remote, out: Remote) -> None:
    """An object store cannot rename, so it copies, and no byte passes through the driver."""
    old, new = _results_in(out), _results_in(draft)
    locations.remove(out / MANIFEST)
    for_each(out, lambda name: locations.remove(out / name), old - new)
    for_each(out, lambda name: locations.copy(draft / name, out / name), new - {MANIFEST})
    locations.copy(draft / MANIFEST, out / MANIFEST)


def _results_in(folder: Remote) -> set[str]:
    within = {f"{name}/{file}" for name in (FORECASTS, TABLES) for file in files_in(folder / name, deep=True)}
    return {name for name in within if not name.endswith(".draft")} | (set(files_in(folder)) & set(_REPLACED))


@contextmanager
def drafting(out: Location, say: Callable[[str], None]) -> Iterator[Draft]:
    """A new draft in `out`. Sweeps that name one folder take turns."""
    draft = Draft(out)
    with ExitStack() as stack:
        try:
            stack.enter_context(alone_in(out, lambda: say(f"Waiting for another sweep that writes to {out}.")))
            draft.half_published = (out / DRAFT).exists() and not _holds_results(out)
            write_whole(draft.site.proof, b"")
        except OSError as error:
            raise locations.unusable("out", out, error) from None
        try:
            for name in set(folders_in(out / DRAFT)) - {draft.root.name}:
                locations.remove_folder(out / DRAFT / name)
            yield draft
        finally:
            with suppress(OSError):
                if not draft.half_published:
                    locations.remove_folder(out / DRAFT, patience=0)
