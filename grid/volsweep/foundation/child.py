"""A Python process of our own, and the messages to and from it.

Ray and MLflow both change the logging, signals and environment of the process that imports them, so each gets its own.
Such a process sees its channel close when the driver ends, however that happens, and then tidies up and exits.
"""

import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

import psutil


class Channel:
    """Sending never waits for the other side."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._sender = threading.Thread(target=self._deliver, daemon=True)
        self._sender.start()

    @classmethod
    def to_parent(cls) -> "Channel":
        descriptor = int(sys.argv[1])
        os.set_inheritable(descriptor, False)
        return cls(Connection(descriptor))

    def send(self, *message: Any) -> None:
        self._outbox.put(message)

    def receive(self) -> tuple[Any, ...] | None:
        """The next message, or None once the other side has gone."""
        try:
            # Polars has system calls restart after a signal, so a bare read would sleep through Ctrl-C.
            while not self._connection.poll(0.5):
                pass
            return tuple(self._connection.recv())
        except (EOFError, OSError):
            return None

    def close(self, seconds: float = 5) -> None:
        """Give what was sent some time to leave, and hang up."""
        self._outbox.put(None)
        self._sender.join(seconds)
        self._connection.close()

    def _deliver(self) -> None:
        with suppress(OSError):
            while (message := self._outbox.get()) is not None:
                self._connection.send(message)


class Child:
    """Runs `module.main()` in a session of its own, so that a terminal's Ctrl-C reaches the driver alone."""

    def __init__(self, module: str, environment: Mapping[str, str]) -> None:
        ours, theirs = Pipe()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {module}; {module}.main()", str(theirs.fileno())],
            env={**environment, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
        theirs.close()
        self.channel = Channel(ours)

    def last_words(self) -> str:
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 4000))
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        return lines[-1].strip() if lines else "it was killed"

    def stop(self, seconds: float) -> None:
        """Hang up, wait up to `seconds` for the process to exit, and then kill whatever is left of its session."""
        try:
            self.channel.close(0.2)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(seconds)
        finally:
            kill_session(self._process.pid)
            self._process.wait()
            self._log.close()


def kill_session(leader: int) -> None:
    """Kill every process in the session that `leader` began, except the caller, and see them gone."""
    deadline = time.monotonic() + 5
    while (members := _session_members(leader)) and time.monotonic() < deadline:
        for pid in members:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.02)


def _session_members(leader: int) -> list[int]:
    members = []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if pid != os.getpid() and os.getsid(pid) == leader and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                members.append(pid)
    return members
