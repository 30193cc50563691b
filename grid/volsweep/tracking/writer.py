"""The process that writes a sweep to MLflow."""

import hashlib
import os
import queue
import tempfile
import threading
from itertools import takewhile
from pathlib import Path
from typing import Any

from volsweep.foundation.child import Channel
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

    from volsweep.tracking.database import close_store, open_store
    from volsweep.tracking.runs import SweepRuns

    if (first := messages.get()) is None:
        return
    sweep: SweepRecord = first[0]
    client = open_store(sweep.uri)
    # Two drivers of the very same sweep take turns, and the second finds its runs made.
    name = hashlib.sha256(f"{os.getuid()} {sweep.uri} {sweep.digest}".encode()).hexdigest()[:16]
    lock = FileLock(Path(tempfile.gettempdir(), f"volsweep-{name}.lock"))
    with lock:
        writing.set()
        runs, logged = SweepRuns(client, sweep), 0
        try:
            while not orphaned.is_set() and (message := messages.get()) is not None:
                if message[0] == "finish":
                    runs.finish(*message[1:])
                    close_store()
                    channel.send("finished")
                    return
                runs.log_cells(takewhile(lambda _: not orphaned.is_set(), message[1]))
                logged += len(message[1])
                channel.send("progress", logged)
        except Exception:
            if not orphaned.is_set():
                raise
        runs.abandon()
        close_store()
