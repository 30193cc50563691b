"""The driver's side: hand tasks to the relay a few at a time, and try again those whose worker died."""

import itertools
import pickle
import shutil
import time
from pathlib import Path
from typing import Any

import cloudpickle

from volsweep.data.panel import Panel
from volsweep.devices.opening import count_gpus
from volsweep.execution.distributed import environment
from volsweep.execution.distributed.request import Request
from volsweep.execution.tasks import Launcher, Task, TaskQueue
from volsweep.foundation.child import Child
from volsweep.foundation.errors import InputError, SweepError
from volsweep.foundation.versions import versions
from volsweep.study.schema import DeviceSettings, LauncherSettings

TASKS_PER_WORKER = 2
"""One runs and one waits, so that a worker never idles while the driver stores a result."""
MOST_CRASHES = 3


class RayLauncher(Launcher):
    def __init__(self, settings: LauncherSettings, device: DeviceSettings, compilations: Path) -> None:
        super().__init__()
        self._settings, self._device, self._compilations = settings, device, compilations
        self._address = environment.cluster_address(settings) if settings.kind == "cluster" else None
        self._relay: Child | None = None
        self._home: Path | None = None
        self._ready = 0
        self._sent: dict[int, Task] = {}
        self._numbers = itertools.count()
        self._panels: dict[Panel, int] = {}

    def drain(self, queue: TaskQueue) -> None:
        while queue or self._sent:
            relay = self._relay or self._start(len(queue))
            while queue and len(self._sent) < TASKS_PER_WORKER * self._ready:
                self._send(relay, queue.pop(), len(queue))
            message = relay.channel.receive()
            if message is None:
                raise SweepError(f"Ray stopped: {relay.last_words()}")
            self._handle(queue, *message)

    def _start(self, tasks: int) -> Child:
        self._started = time.monotonic()
        if self._address:
            variables = environment.cluster_environment(self._settings, self._address)
        else:
            self._home = environment.private_folder()
            variables = environment.private_environment(self._home)
        self._relay = Child("volsweep.execution.distributed.relay", variables)
        request = Request(
            address=self._address,
            home=None if self._address else str(self._home),
            workers=self._settings.workers,
            device=self._device.kind,
            gpus_per_worker=self._device.gpus_per_worker,
            local_gpus=0 if self._address or self._device.kind == "cpu" else count_gpus(),
            wait=self._settings.wait,
            compilations=None if self._address else str(self._compilations),
            versions=versions(),
        )
        self._relay.channel.send(request, tasks)
        return self._relay

    def _send(self, relay: Child, task: Task, waiting: int) -> None:
        if task.panel is not None and task.panel not in self._panels:
            self._panels[task.panel] = len(self._panels)
            relay.channel.send("panel", self._panels[task.panel], pickle.dumps(task.panel))
        number, panel = next(self._numbers), None if task.panel is None else self._panels[task.panel]
        self._sent[number] = task
        call = cloudpickle.dumps((task.function, task.arguments()))
        relay.channel.send("task", number, panel, call, waiting + len(self._sent))

    def _handle(self, queue: TaskQueue, kind: str, *details: Any) -> None:
        if kind == "done":
            number, worker, result, compiling = details
            self.workers[worker]["tasks"] += 1
            self.compiling += compiling
            self._sent.pop(number).done(pickle.loads(result))
        elif kind == "ready":
            self.starting = self.starting or time.monotonic() - self._started
            worker, note = details
            self._ready += 1
            self.workers.append(worker | {"tasks": 0})
            self._note(note)
        elif kind == "crashed":
            self._ready -= 1
            self._retry(queue, self._sent.pop(details[0]), details[1])
        else:
            raise (InputError if kind == "refused" else SweepError)(details[0])

    def _retry(self, queue: TaskQueue, task: Task, cause: str) -> None:
        task.crashes += 1
        if task.crashes < MOST_CRASHES:
            self._note("A worker was lost, and its task was run again.")
            queue.push(task)
        else:
            task.lost(f"its worker died {MOST_CRASHES} times: {cause}")

    def _note(self, note: str | None) -> None:
        if note and note not in self.notes:
            self.notes.append(note)

    def close(self) -> None:
        try:
            if self._relay:
                self._relay.stop(seconds=10)
        finally:
            if self._home:
                shutil.rmtree(self._home, ignore_errors=True)
