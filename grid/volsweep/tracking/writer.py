"""The process that writes a sweep to MLflow."""

import hashlib
import importlib
import os
import queue
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from volsweep.foundation.child import Channel
from volsweep.foundation.errors import InputError
from volsweep.foundation.imports import as_if_not_installed
from volsweep.foundation.memory import collect_rarely
from volsweep.storage.locations import remove
from volsweep.tracking.records import SweepRecord, decode_bundle

Messages = queue.SimpleQueue[tuple[Any, ...] | None]

_CELLS_AT_ONCE = {True: 400, False: 128}
"""Between looks at whether the driver is still there, for a database and for a server."""
_FOR_MODELS_AND_DATASETS = ("pandas", "polars", "scipy")
"""MLflow imports these if it finds them, which is a quarter of its start. Its skinny package does without them."""


def main() -> None:
    collect_rarely()
    channel = Channel.to_parent()
    messages: Messages = queue.SimpleQueue()
    orphaned, writing = threading.Event(), threading.Event()
    threading.Thread(target=_listen, args=(channel, messages, orphaned, writing), daemon=True).start()
    try:
        _write(channel, messages, orphaned, writing)
    except InputError as error:
        channel.send("refused", str(error))
    except Exception as error:
        channel.send("failed", " ".join(str(error).split())[:300].rstrip(".") + ".")
    channel.close()
    os._exit(0)  # MLflow's own exit handlers take a second


def _listen(channel: Channel, messages: Messages, orphaned: threading.Event, writing: threading.Event) -> None:
    while (message := channel.receive()) is not None:
        messages.put(message)
    orphaned.set()
    messages.put(None)
    if not writing.is_set():
        os._exit(0)


def _import_mlflow() -> None:
    """With the usual store, while the driver is still reading."""
    with as_if_not_installed(*_FOR_MODELS_AND_DATASETS):
        importlib.import_module("mlflow.store.tracking.sqlalchemy_store")


def _write(channel: Channel, messages: Messages, orphaned: threading.Event, writing: threading.Event) -> None:
    _import_mlflow()
    from filelock import FileLock

    from volsweep.tracking.database import close_store, open_store
    from volsweep.tracking.runs import SweepRuns

    if (first := messages.get()) is None:
        return
    sweep: SweepRecord = first[0]
    client, engine = open_store(sweep.uri)
    # Two drivers of the very same sweep take turns, and the second finds its runs made.
    name = hashlib.sha256(f"{os.getuid()} {sweep.uri} {sweep.digest}".encode()).hexdigest()[:16]
    lock = FileLock(Path(tempfile.gettempdir(), f"volsweep-{name}.lock"))
    with lock:
        writing.set()
        runs, logged = SweepRuns(client, engine, sweep), 0
        channel.send("ready", logged)
        try:
            while not orphaned.is_set() and (message := messages.get()) is not None:
                if message[0] == "finish":
                    runs.finish(*message[1:])
                    close_store()
                    channel.send("finished")
                    return
                cells = [cell for bundle in message[1] for cell in decode_bundle(bundle.read_bytes())]
                for at in range(0, len(cells), step := _CELLS_AT_ONCE[engine is not None]):
                    if not orphaned.is_set():
                        runs.log_cells(cells[at : at + step])
                        channel.send("progress", logged + min(len(cells), at + step))
                logged += len(cells)
                for bundle in message[1]:
                    remove(bundle)
        except Exception:
            if not orphaned.is_set():
                with suppress(Exception):
                    runs.abandon()
                raise
        runs.abandon()
        close_store()
