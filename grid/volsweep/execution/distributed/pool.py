"""The relay's workers: as many as Ray has room for, kept warm, and replaced when they die."""

import queue
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NoReturn

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from volsweep.execution.distributed.request import Request
from volsweep.execution.distributed.worker import Worker
from volsweep.foundation.cores import usable_cores
from volsweep.foundation.errors import InputError, SweepError

_MUST_MATCH = ("volsweep", "code", "jax", "numpy", "scipy", "pandas")
_SECONDS_BETWEEN_SURVEYS = 2
_MOST_FAILED_STARTS = 5


@dataclass(eq=False)
class _Slot:
    actor: Any
    gpu: bool
    number: int | None = None
    """Given once the worker is ready."""


class Pool:
    def __init__(
        self, request: Request, tasks: int, events: "queue.SimpleQueue[tuple[Any, ...]]", tell: Callable[..., None]
    ) -> None:
        self._request, self._demand, self._events, self._tell = request, tasks, events, tell
        self._slots: list[_Slot] = []
        self._idle: list[_Slot] = []
        self._backlog: deque[tuple[int, int | None, bytes]] = deque()
        self._panels: dict[int | None, Any] = {None: None}
        self._opened = self._failed_starts = 0
        self._surveyed = self._staffed = time.monotonic()
        self._remote_worker: Any = ray.remote(Worker)

    def serve(self) -> NoReturn:
        if self._request.address:
            self._check_nodes()
        if self._request.device == "gpu" and not ray.cluster_resources().get("GPU"):
            raise InputError("device: the cluster has no GPU. Add a node that has one, or set device=cpu.")
        self._recruit()
        handlers: dict[str, Callable[..., None]] = {
            "panel": self._on_panel,
            "task": self._on_task,
            "opened": self._on_opened,
            "finished": self._on_finished,
        }
        while True:
            try:
                kind, *details = self._events.get(timeout=_SECONDS_BETWEEN_SURVEYS)
                handlers[kind](*details)
            except queue.Empty:
                pass
            self._dispatch()
            if time.monotonic() - self._surveyed >= _SECONDS_BETWEEN_SURVEYS:
                self._recruit()

    def _check_nodes(self) -> None:
        """Every node that could take work reports its versions before any does."""

        def installed() -> dict[str, str]:
            try:
                from volsweep.foundation.versions import versions
            except ImportError:
                return {}
            return versions()

        probe: Any = ray.remote(installed)
        asked = {}
        for node in ray.nodes():
            if node["Alive"] and {"CPU", "GPU"} & set(node["Resources"]):
                there = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
                asked[probe.options(num_cpus=0, scheduling_strategy=there).remote()] = node["NodeManagerHostname"]
        for answer in ray.wait(list(asked), num_returns=len(asked), timeout=self._request.wait)[0] if asked else ():
            try:
                self._check_versions(asked[answer], ray.get(answer))
            except ray.exceptions.RayError:
                continue  # the node has just left

    def _check_versions(self, node: str, theirs: dict[str, str]) -> None:
        ours = self._request.versions
        if not theirs:
            raise InputError(f"launcher: volsweep is not installed on the node {node}. Install {ours['volsweep']}.")
        if differing := [name for name in _MUST_MATCH if theirs.get(name) != ours[name]]:
            found = ", ".join(f"{name} is {theirs.get(name)} there and {ours[name]} here" for name in differing)
            raise InputError(f"launcher: version mismatch on the node {node}: {found}. Install the same on both.")

    def _recruit(self) -> None:
        """A worker that Ray cannot place waits for room, which is what an autoscaler responds to."""
        self._surveyed = time.monotonic()
        request, resources = self._request, ray.cluster_resources()
        on_gpus = 0 if request.device == "cpu" else int(resources.get("GPU", 0)) * int(1 / request.gpus_per_worker)
        cores = int(resources.get("CPU", 0))
        if not request.address:
            cores = min(cores, usable_cores())
        room = request.workers or (on_gpus if request.device == "gpu" else max(cores, on_gpus))
        wanted = max(1, min(room, self._demand))
        on_gpus = wanted if request.device == "gpu" else min(on_gpus, wanted)
        for gpu, count in ((True, on_gpus), (False, wanted - on_gpus)):
            for _ in range(count - sum(slot.gpu == gpu for slot in self._slots)):
                self._hire(gpu)
        if any(slot.number is not None for slot in self._slots):
            self._staffed = time.monotonic()
        elif time.monotonic() - self._staffed > request.wait:
            raise SweepError(f"no worker could start within {request.wait:g} s. Free some, or raise launcher.wait.")

    def _hire(self, gpu: bool) -> None:
        share = self._request.gpus_per_worker if gpu else 0
        # A GPU worker reserves no CPU, so that CPU workers cannot keep it from its node.
        actor = self._remote_worker.options(num_cpus=int(not gpu), num_gpus=share).remote()
        slot = _Slot(actor, gpu)
        self._slots.append(slot)
        self._when_done(actor.open.remote(share, self._request.compilations), "opened", slot)

    def _when_done(self, reference: Any, *event: Any) -> None:
        reference.future().add_done_callback(lambda future: self._events.put((*event, future, reference)))

    def _dispatch(self) -> None:
        while self._idle and self._backlog:
            slot = max(self._idle, key=lambda slot: slot.gpu)
            self._idle.remove(slot)
            number, panel, call = self._backlog.popleft()
            self._when_done(slot.actor.run.remote(self._panels[panel], call), "finished", slot, number)

    def _on_panel(self, number: int, pickled: bytes) -> None:
        self._panels[number] = ray.put(pickled)

    def _on_task(self, number: int, panel: int | None, call: bytes, demand: int) -> None:
        self._backlog.append((number, panel, call))
        self._demand = demand

    def _on_opened(self, slot: _Slot, future: Future[Any], _: object) -> None:
        try:
            worker, found, problem = future.result()
        except ray.exceptions.RayError as error:
            self._failed_starts += 1
            if self._failed_starts >= _MOST_FAILED_STARTS + len(self._slots):
                raise SweepError(f"workers cannot start: {_cause(error)}") from None
            self._replace(slot)
            return
        if self._request.address:
            self._check_versions(worker["host"], found)
        if problem and self._request.device == "gpu":
            raise InputError(f"device: on {worker['host']}: {problem}")
        slot.number, self._opened, self._failed_starts = self._opened, self._opened + 1, 0
        self._idle.append(slot)
        self._tell("ready", worker, problem and f"A GPU on {worker['host']} was not used: {problem}")

    def _on_finished(self, slot: _Slot, number: int, future: Future[Any], _: object) -> None:
        try:
            result, compiling = future.result()
        except ray.exceptions.RayError as error:
            self._tell("crashed", number, _cause(error))
            self._replace(slot)
            return
        self._idle.append(slot)
        self._dispatch()
        self._tell("done", number, slot.number, result, compiling)

    def _replace(self, slot: _Slot) -> None:
        ray.kill(slot.actor)
        self._slots.remove(slot)
        self._staffed = time.monotonic()
        self._recruit()


def _cause(error: Exception) -> str:
    if isinstance(error, ray.exceptions.RayTaskError):
        return f"{type(error.cause).__name__}: {error.cause}"
    if isinstance(error, ray.exceptions.OutOfMemoryError):
        return "its node ran out of memory"
    return "the process or its node ended without a message"
