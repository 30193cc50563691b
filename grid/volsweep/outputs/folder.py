"""The output folder's files. A sweep writes a draft, so the last results stay whole until the new ones are."""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from volsweep.foundation.errors import InputError
from volsweep.foundation.files import write_atomically
from volsweep.outputs.spreadsheet import csv_bytes, text_columns
from volsweep.storage.locations import Location

FORMAT = 1
MANIFEST = "run.json"
CONFIG = "config.yaml"
LEADERBOARD = "leaderboard.csv"
FORECASTS = "forecasts.parquet"
TABLES = "tables"
REPORT = "report.html"
DEPLOY = "deploy.yaml"
DRAFT = ".draft"

_REPLACED = (MANIFEST, REPORT, DEPLOY, FORECASTS, TABLES, LEADERBOARD, CONFIG)


def part_name(group: int) -> str:
    return f"part-{group:06d}.parquet"


def parts_folder(out: Location, table: str) -> Location:
    """Where a dated table has a file for each group."""
    return out / FORECASTS if table == "forecasts" else out / TABLES / f"{table}.parquet"


def check_folder(out: Path) -> None:
    """Refuse a place where the results would replace something that no sweep wrote."""
    if out.exists() and not out.is_dir():
        raise InputError(f"out: {out} is a file. Name a folder.")
    if not (out / DRAFT).exists() and not _holds_results(out):
        for name in _REPLACED:
            if (out / name).exists():
                raise InputError(f"out: {out / name} is not from a sweep, and would be replaced. Name another folder.")


def _holds_results(out: Path) -> bool:
    try:
        return "volsweep" in json.loads((out / MANIFEST).read_bytes())["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


class Draft:
    def __init__(self, out: Path) -> None:
        self.out, self.root = out, out / DRAFT
        self.half_published = False
        """If so, the draft stays, and tells the next sweep that the files beside it are ours."""
        self._text: dict[str, list[str]] = {}

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        self._text[name] = text_columns(table)
        path = self.root / LEADERBOARD if name == "leaderboard" else self.root / TABLES / f"{name}.csv"
        write_atomically(path, csv_bytes(table))

    def part(self, name: str, group: int) -> Path:
        folder = self.root / FORECASTS if name == "forecasts" else self.root / TABLES / f"{name}.parquet"
        return folder / part_name(group)

    def keep(self, frame: pd.DataFrame) -> Path:
        """Save data that came as a DataFrame, so that `config.yaml` can name it."""
        frame = frame.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame
        try:
            content, suffix = frame.rename(columns=str).to_parquet(), "parquet"
        except (ValueError, TypeError, NotImplementedError):  # a column of mixed types, or a repeated name
            content, suffix = frame.to_csv().encode(), "csv"
        path = self.out / "inputs" / f"{hashlib.sha256(content).hexdigest()[:16]}.{suffix}"
        write_atomically(path, content)
        return path

    def publish(self, config: str, manifest: Mapping[str, Any]) -> None:
        write_atomically(self.root / CONFIG, config.encode())
        contents = {"format": FORMAT, **manifest, "text_columns": self._text}
        write_atomically(self.root / MANIFEST, json.dumps(contents, indent=1, default=str).encode())
        # The manifest leaves first and arrives last, so a folder that has one holds one sweep's files.
        self.half_published = True
        for name in _REPLACED:
            if (self.out / name).exists():
                os.replace(self.out / name, self.root / f"old.{name}")
        for name in reversed(_REPLACED):
            if (self.root / name).exists():
                os.replace(self.root / name, self.out / name)
        self.half_published = False


@contextmanager
def drafting(out: Path, say: Callable[[str], None]) -> Iterator[Draft]:
    """A new draft in `out`. Sweeps that name one folder take turns."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"out: {out} cannot be used as a folder: {error.strerror}.") from None
    lock = FileLock(out / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say(f"Waiting for another sweep that writes to {out}.")
        lock.acquire()
    draft = Draft(out)
    draft.half_published = draft.root.exists() and not _holds_results(out)
    try:
        draft.root.mkdir(exist_ok=True)
        for path in draft.root.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        yield draft
    finally:
        if not draft.half_published:
            shutil.rmtree(draft.root, ignore_errors=True)
        lock.release()
