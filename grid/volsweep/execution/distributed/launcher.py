"""The driver's side of Ray: tasks go to the relay, and answers come back."""

import itertools
import pickle
import shutil
import time
import weakref
from pathlib import Path
from typing import Any

import cloudpickle

from volsweep.execution.distributed import environment
from volsweep.execution.distributed.request import ATTEMPTS, Request
from volsweep.execution.launchers import Launcher, Lost, Outcome, Task
from volsweep.foundation.child import Child
from volsweep.foundation.errors import InputError, SweepError
from volsweep.foundation.versions import versions
from volsweep.study.machines import DeviceSettings, LauncherSettings


class _Left:
    """Stands for an object in Ray's store, which the relay keeps for as long as this lives."""

    def __init__(self, task: int, position: int, dropped: list[tuple[int, int]]) -> None:
        self.name = task, position
        weakref.finalize(self, dropped.append, self.name)


class RayLauncher(Launcher):
    def __init__(self, settings: LauncherSettings, device: DeviceSettings, compilations: Path) -> None:
        super().__init__(device.kind)
        self._settings, self._share, self._compilations = settings, device.gpus_per_worker, compilations
        self._address = environment.cluster_address(settings) if settings.kind == "cluster" else None
        self._relay: Child | None = None
        self._home: Path | None = None
        self._sent: dict[int, Task] = {}
        self._numbers = itertools.count()
        self._dropped: list[tuple[int, int]] = []
        self._known: dict[tuple[str, int], dict[str, Any]] = {}
        self.room = 0

    def start(self) -> None:
        if self._relay:
            return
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
            device=self._device,
            gpus_per_worker=self._share,
            local_gpus=0 if self._address else self._local_gpus(),
            wait=self._settings.wait,
            compilations=None if self._address else str(self._compilations),
            versions=versions(),
        )
        self._relay.channel.send(request)

    def submit(self, task: Task) -> None:
        assert self._relay
        self._sent[number := next(self._numbers)] = task
        dropped = [self._dropped.pop() for _ in range(len(self._dropped))]
        call, needs = cloudpickle.dumps((task.function, task.arguments())), [left.name for left in task.needs]
        self._relay.channel.send("task", number, call, needs, task.leaves, dropped)

    def wait(self) -> tuple[Task, Any, Outcome] | None:
        self.start()
        assert self._relay
        match self._relay.channel.receive():
            case ("done", number, worker, compiling, answer):
                self._meet(worker)["tasks"] += 1
                self.seconds["compiling_on_workers"] += compiling
                task, answer = self._sent.pop(number), pickle.loads(answer)
                if isinstance(answer, Exception):
                    raise answer
                return task, answer, [_Left(number, position, self._dropped) for position in range(task.leaves)]
            case ("lost", number, cause):
                return self._sent.pop(number), None, Lost(f"its worker died {ATTEMPTS} times: {cause}")
            case ("ready", worker):
                self._meet(worker)
            case ("room", room):
                self.room = room
            case ("note", note):
                self.notes[note] = None
            case (kind, cause):
                raise (InputError if kind == "refused" else SweepError)(cause)
            case _:
                raise SweepError(f"Ray stopped: {self._relay.last_words()}")
        return None

    def _meet(self, worker: dict[str, Any]) -> dict[str, Any]:
        if not self._known:
            self.seconds["starting_workers"] = time.monotonic() - self._started
        if (name := (worker["node"], worker["pid"])) not in self._known:
            self._known[name] = worker | {"node": worker["node"][:8], "tasks": 0}
            self.workers.append(self._known[name])
        return self._known[name]

    def close(self) -> None:
        relay, self._relay = self._relay, None
        try:
            if relay:
                relay.stop(seconds=10)
        finally:
            if self._home:
                shutil.rmtree(self._home, ignore_errors=True)
