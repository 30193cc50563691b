"""Daily panels on disk, under a hash of the files' content and of every setting that bears on them."""

import functools
import hashlib
import io
import json
import time
import zipfile
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd

from volsweep.data.intraday.entry import IntradayEntry
from volsweep.data.panel import Panel
from volsweep.foundation.files import write_atomically

FORMAT = 1
"""Raise this when the same files and settings would give another panel."""


def cache_paths(
    folder: Path, entry: IntradayEntry, files: Sequence[Path | pd.DataFrame], intervals: Sequence[str | None]
) -> list[Path]:
    settings = entry.model_dump(mode="json", exclude={"path", "interval"}, exclude_defaults=True)
    contents = sorted(_fingerprint(file) for file in files)
    keys = (
        json.dumps([FORMAT, metadata.version("volsweep"), settings, contents, interval], sort_keys=True)
        for interval in intervals
    )
    return [folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz" for key in keys]


def load_panel(path: Path, asset: str) -> Panel | None:
    """None if the file is absent or damaged: every member of the archive carries a checksum."""
    try:
        with zipfile.ZipFile(path) as archive:
            about, dates, values = (np.load(io.BytesIO(archive.read(f"{k}.npy"))) for k in ("about", "dates", "values"))
        names, proxy, quality, notes = json.loads(about.tobytes())
        return Panel(asset, dates, dict(zip(names, values, strict=True)), proxy, quality, tuple(notes))
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
        return None


def save_panel(path: Path, panel: Panel) -> None:
    about = json.dumps([list(panel.columns), panel.proxy, dict(panel.quality), panel.notes]).encode()
    values, content = np.array(list(panel.columns.values())), io.BytesIO()
    np.savez(content, about=np.frombuffer(about, np.uint8), dates=panel.dates, values=values)
    write_atomically(path, content.getbuffer())


def _fingerprint(file: Path | pd.DataFrame) -> list[str]:
    if isinstance(file, pd.DataFrame):
        rows = pd.util.hash_pandas_object(file).to_numpy()
        return [
            hashlib.sha256(rows.tobytes()).hexdigest(),
            str([*file.dtypes.items(), file.index.name, file.index.dtype]),
        ]
    status = file.stat()
    # A name can tell the vendor and so the clock, and the folders above a .bi5 file hold its date and instrument.
    name = "/".join(file.resolve().parts[-5:]) if file.suffix.lower() == ".bi5" else file.name
    # A file that has just been written can be written again within one tick of the file system's clock.
    digest = _digest if time.time() - status.st_ctime > 0.1 else _digest.__wrapped__
    return [digest(file, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)), name]


@functools.lru_cache(maxsize=4096)
def _digest(file: Path, version: tuple[int, ...]) -> str:
    """`version` only keys the memo, so that a run reads an unchanged file once however often it asks."""
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
