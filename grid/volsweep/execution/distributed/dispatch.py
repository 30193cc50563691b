"""The relay's work once Ray is up. Placing tasks, retrying them and moving what they leave are Ray's."""

import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from volsweep.execution.distributed import worker
from volsweep.execution.distributed.request import ATTEMPTS, Request, check_versions
from volsweep.foundation.cores import usable_cores
from volsweep.foundation.errors import InputError, SweepError

_SECONDS_BETWEEN_SURVEYS = 1


class _Sent(NamedTuple):
    gpu: bool
    call: bytes | None
    """None for a greeting, which opens a worker and asks no more of it."""
    needs: list[Any]
    references: list[Any]


class Dispatcher:
    def __init__(self, request: Request, events: "queue.SimpleQueue[Any]", tell: Callable[..., None]) -> None:
        self._request, self._events, self._tell = request, events, tell
        self._sent: dict[int, _Sent] = {}
        self._left: dict[tuple[int, int], Any] = {}
        self._room = self._cpus = self._gpus = 0
        self._greeted = False
        self._freed: dict[bool, set[tuple[str, int]]] = {False: set(), True: set()}
        """The node and process of each CPU and GPU worker that has ended a task, and been sent no other."""
        self._surveyed = self._staffed = time.monotonic()
        # By default a GPU task gets a new process, which would compile every kernel again.
        self._remote: Any = ray.remote(max_calls=0, max_retries=ATTEMPTS - 1)(worker.run)

    def serve(self) -> NoReturn:
        if self._request.address:
            self._check_nodes()
        self._survey()
        # A task that Ray cannot place waits for room, which is what an autoscaler responds to.
        for number in range(self._request.workers or max(1, self._cpus, self._gpus)):
            self._submit(-1 - number, None, [], 0)
        while True:
            with suppress(queue.Empty):
                kind, *details = self._events.get(timeout=_SECONDS_BETWEEN_SURVEYS)
                (self._on_task if kind == "task" else self._on_end)(*details)
            if time.monotonic() - self._surveyed >= _SECONDS_BETWEEN_SURVEYS:
                self._survey()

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
            with suppress(ray.exceptions.RayError):  # the node has just left
                check_versions(asked[answer], ray.get(answer), self._request.versions)

    def _survey(self) -> None:
        """Follow the cluster as nodes come and go. Each worker has one task running and one waiting."""
        request, resources, self._surveyed = self._request, ray.cluster_resources(), time.monotonic()
        cpus, gpus = int(resources.get("CPU", 0)), int(resources.get("GPU", 0)) * int(1 / request.gpus_per_worker)
        self._cpus = 0 if request.device == "gpu" else cpus if request.address else min(cpus, usable_cores())
        self._gpus = 0 if request.device == "cpu" else gpus
        if self._greeted:
            capped = request.workers and (request.address or self._gpus)
            room = request.workers if capped else 2 * (request.workers or max(1, self._cpus + self._gpus))
            if room != self._room:
                self._room = room or 0
                self._tell("room", room)
        if request.device == "auto" and not self._gpus:
            for number, sent in [item for item in self._sent.items() if item[1].gpu]:
                ray.cancel(self._sent.pop(number).references[0])
                self._submit(number, sent.call, sent.needs, len(sent.references) - 1)
        if self._greeted and (self._cpus or self._gpus or not self._sent):
            self._staffed = self._surveyed
        elif self._surveyed - self._staffed > request.wait:
            if request.device == "gpu" and not self._gpus:
                raise InputError(
                    f"device: the cluster has no GPU, and got none within {request.wait:g} s. "
                    "Add a node that has one, raise launcher.wait for an autoscaler, or set device=cpu."
                )
            raise SweepError(f"no worker could start within {request.wait:g} s. Free some, or raise launcher.wait.")

    def _on_task(self, number: int, call: bytes, needs: list[Any], leaves: int, dropped: list[Any]) -> None:
        self._submit(number, call, [self._left[name] for name in needs], leaves)
        for name in dropped:
            del self._left[name]

    def _submit(self, number: int, call: bytes | None, needs: list[Any], leaves: int) -> None:
        request, on_gpus = self._request, sum(sent.gpu for sent in self._sent.values()) if self._gpus else 0
        gpu = request.device == "gpu" or (self._gpus > 0 and (on_gpus < self._gpus or not self._cpus))
        # A GPU task reserves no CPU, so that CPU tasks cannot keep it from its node.
        options: dict[str, Any] = {
            "num_cpus": int(not gpu),
            "num_gpus": request.gpus_per_worker * gpu,
            "num_returns": 1 + leaves,
        }
        if call and self._freed[gpu]:
            options["scheduling_strategy"] = NodeAffinitySchedulingStrategy(self._freed[gpu].pop()[0], soft=True)
        made = self._remote.options(**options).remote(request, gpu, number, call, leaves, *needs)
        sent = self._sent[number] = _Sent(gpu, call, needs, made if leaves else [made])
        sent.references[0].future().add_done_callback(lambda future: self._events.put(("end", number, sent, future)))

    def _on_end(self, number: int, sent: _Sent, future: Future[Any]) -> None:
        if self._sent.get(number) is not sent:
            return None
        del self._sent[number]
        try:
            who, notes, compiling, answer = future.result()
        except ray.exceptions.RayTaskError as error:
            if isinstance(error.cause, InputError):
                raise InputError(str(error.cause)) from None
            raise SweepError(f"a worker failed: {type(error.cause).__name__}: {error.cause}") from None
        except ray.exceptions.RayError as error:
            cause = "the process or its node ended without a message"
            cause = "its node ran out of memory" if isinstance(error, ray.exceptions.OutOfMemoryError) else cause
            if sent.call is None:
                raise SweepError(f"workers cannot start: {cause}") from None
            return self._tell("lost", number, cause)
        if self._request.address and self._request.workers:
            # With fewer tasks than CPUs, Ray would move from node to node, and each would import and compile anew.
            self._freed[sent.gpu].add((who["node"], who["pid"]))
        for note in notes:
            self._tell("note", note)
        self._left |= {(number, position): left for position, left in enumerate(sent.references[1:])}
        self._tell(*(("ready", who) if sent.call is None else ("done", number, who, compiling, answer)))
        if not self._greeted:
            self._greeted = True
            self._survey()
        return None
