"""The process that writes a sweep to MLflow."""

import hashlib
import os
import queue
import tempfile
import threading
from functools import partial
from pathlib import Path
from typing import Any

from volsweep.child import Channel
from volsweep.tracking.records import SweepRecord

Messages = queue.SimpleQueue[tuple[Any, ...] | None]


def main() -> None:
    channel = Channel.to_parent()
    messages: Messages = queue.SimpleQueue()
    orphaned, writing = threading.Event(), threading.Event()
    threading.Thread(target=_listen, args=(channel, messages, orphaned, writing), daemon=True).start()
    try:
        _write(channel, messages, orphaned, writing)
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


def _write(channel: Channel, messages: Messages, orphaned: threading.Event, writing: threading.Event) -> None:
    from filelock import FileLock

    from volsweep.tracking.artifacts import CellArtifacts
    from volsweep.tracking.database import close_store, open_store
    from volsweep.tracking.runs import SweepRuns

    client = open_store(_next(messages))
    sweep: SweepRecord = _next(messages)
    # Two drivers of the very same sweep take turns, and the second finds its runs made.
    name = hashlib.sha256(f"{os.getuid()} {sweep.uri} {sweep.digest}".encode()).hexdigest()[:2]
    lock = FileLock(Path(tempfile.gettempdir(), f"volsweep-{os.getuid()}-{name}.lock"))
    with lock, tempfile.TemporaryDirectory() as scratch:
        writing.set()
        runs, logged = SweepRuns(client, sweep), 0
        artifacts = CellArtifacts(sweep.forecasts, sweep.losses, Path(scratch))
        try:
            while not orphaned.is_set() and (message := messages.get()) is not None:
                if message[0] == "finish":
                    runs.finish(*message[1:])
                    close_store()
                    channel.send("finished")
                    return
                for cell in message[1]:
                    if orphaned.is_set():
                        break
                    runs.log_cell(cell, partial(artifacts.write, cell.name, cell.part) if cell.part else None)
                logged += len(message[1])
                channel.send("progress", logged)
        except Exception:
            if not orphaned.is_set():
                raise
        runs.abandon()
        close_store()


def _next(messages: Messages) -> Any:
    message = messages.get()
    if message is None:
        raise EOFError("the sweep has ended")
    return message[0]
