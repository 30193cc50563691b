"""The command line in a process of its own, and the processes that it leaves."""

import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress

import psutil

_MARK = "VOLSWEEP_TEST_MARK"


class Command:
    """All that it starts inherits a mark in the environment, by which orphans are found."""

    def __init__(self, *words, folder, environment=(), program=(sys.executable, "-m", "volsweep")):
        self._mark = uuid.uuid4().hex
        self._log = folder / f"{self._mark}.log"
        with open(self._log, "w") as log:
            self.process = subprocess.Popen(
                [*program, *map(str, words)],
                cwd=folder,
                env=os.environ | dict(environment) | {_MARK: self._mark},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait(self):
        return self.process.wait(300)

    def family(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get(_MARK) == self._mark and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def until(self, condition):
        wait_for(lambda: condition() or self.process.poll() is not None)
        assert condition(), self.output

    def kill_all(self):
        for process in self.family():
            with suppress(psutil.Error):
                process.kill()
        self.process.stdin.close()
        self.process.wait()


@contextmanager
def started(*words, **options):
    command = Command(*words, **options)
    try:
        yield command
    finally:
        command.kill_all()


def finished(*words, **options):
    """The exit status and the output of a command that must leave no process behind."""
    with started(*words, **options) as command:
        status = command.wait()
        assert not command.family()
        return status, command.output


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
