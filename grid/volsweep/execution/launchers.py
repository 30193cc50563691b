"""Tasks, the loop that runs them, and the launcher that needs no Ray."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from volsweep.devices.opening import Device, DeviceError, count_gpus, open_cpu, open_gpu, why_no_gpu
from volsweep.devices.probing import gpu_extra_installed
from volsweep.foundation.errors import InputError


@dataclass(eq=False)
class Task:
    function: Callable[..., tuple[Any, list[Any]]]
    """Runs on a worker, with the arguments and then the needs. It returns an answer, and what it leaves."""
    arguments: Callable[[], Sequence[Any]]
    """Called when the task is sent, so that a waiting task holds nothing large."""
    cost: float = 0
    needs: Sequence[Any] = ()
    """What other tasks left. On Ray these are references, which the driver never opens."""
    leaves: int = 0


class Lost(NamedTuple):
    """The task brought down several workers in a row."""

    cause: str


Outcome = list[Any] | Lost
Flow = Generator[list[Task], list[Outcome], None]
"""Yields tasks that can run side by side, and is sent what each of them left."""


class Launcher(ABC):
    def __init__(self, device: str) -> None:
        self.notes: dict[str, None] = {}
        """What the user should know about where the work ran."""
        self.workers: list[dict[str, Any]] = []
        """The device, node and number of tasks of each worker."""
        self.seconds = {"starting_workers": 0.0, "compiling_on_workers": 0.0}
        self.room = 1
        """The number of tasks that may be out at once."""
        self._device = device

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def wait(self) -> tuple[Task, Any, Outcome] | None:
        """The next task to end, with its answer and what it left. None when only `room` has changed."""

    def start(self) -> None:  # noqa: B027
        """Have workers get ready, while the driver does other things."""

    def close(self) -> None:  # noqa: B027
        """Let the workers go."""

    def run(self, flows: Iterable[Flow]) -> Iterator[tuple[Task, Any]]:
        """Each task with its answer, as it ends. Flows that have begun go first, so that few are open at once."""
        unbegun, ready = deque(flows), deque[Task]()
        stages: dict[Task, tuple[Flow, list[Task], dict[Task, Outcome]]] = {}

        def advance(flow: Flow, outcomes: Any) -> None:
            with suppress(StopIteration):
                while not (tasks := flow.send(outcomes)):
                    outcomes = []
                stages.update(dict.fromkeys(tasks, (flow, tasks, {})))
                ready.extendleft(reversed(tasks))

        while unbegun or stages:
            if ready and len(stages) - len(ready) < self.room:
                self.submit(ready.popleft())
            elif unbegun and not ready:
                advance(unbegun.popleft(), None)
            elif ended := self.wait():
                task, answer, outcome = ended
                if not isinstance(outcome, Lost):
                    yield task, answer
                flow, tasks, outcomes = stages.pop(task)
                outcomes[task] = outcome
                if len(outcomes) == len(tasks):
                    advance(flow, [outcomes[one] for one in tasks])

    def _local_gpus(self) -> int:
        if self._device == "cpu":
            return 0
        if not count_gpus() and self._device == "auto" and gpu_extra_installed():
            self.notes[f"The GPU was not used: {why_no_gpu()}"] = None
        return count_gpus()


class InlineLauncher(Launcher):
    """Runs every task in the calling process."""

    _opened: Device | None = None

    def submit(self, task: Task) -> None:
        self._task = task

    def wait(self) -> tuple[Task, Any, Outcome]:
        self._opened = self._opened or self._open()
        with self._opened.in_use():
            return self._task, *self._task.function(*self._task.arguments(), *self._task.needs)

    def _open(self) -> Device:
        if self._local_gpus():
            try:
                return open_gpu()
            except DeviceError as error:
                if self._device == "gpu":
                    raise InputError(f"device: {error}") from None
                self.notes[f"The GPU was not used: {error}"] = None
        return open_cpu()
