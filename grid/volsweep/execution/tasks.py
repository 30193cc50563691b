"""Units of work for a launcher, and the order in which they start."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from volsweep.data.panel import Panel

LONG = 1.0
"""Seconds from which a task counts as long."""


@dataclass(eq=False)
class Task:
    function: Callable[..., Any]
    """Runs on a worker, with the panel, if any, and then the arguments."""
    panel: Panel | None
    arguments: Callable[[], Sequence[Any]]
    """Called when the task starts, so that a waiting task holds no arrays."""
    cost: float
    done: Callable[[Any], None]
    """Takes the result on the driver. It may queue further tasks."""
    lost: Callable[[str], None]
    """Takes the cause when the task has brought down several workers in a row."""
    follow_up: bool = False
    """Whether the task completes work that others began."""
    kind: Hashable = None
    """Tasks of one kind mostly run the same kernels."""
    crashes: int = 0


class TaskQueue:
    """Long tasks start first, so that none is left to run alone at the end. Short ones finish what is begun.

    One task of each kind goes ahead of all. Workers so compile different kernels, and find the rest in their cache.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[float, bool, int, Task]] = []
        self._arrivals = itertools.count()
        self._kinds: set[Hashable] = {None}

    def __len__(self) -> int:
        return len(self._heap)

    def push(self, task: Task) -> None:
        urgency = math.inf if task.kind not in self._kinds else task.cost if task.cost >= LONG else 0
        self._kinds.add(task.kind)
        heapq.heappush(self._heap, (-urgency, not task.follow_up, next(self._arrivals), task))

    def pop(self) -> Task:
        return heapq.heappop(self._heap)[-1]


class Launcher(ABC):
    def __init__(self) -> None:
        self.notes: list[str] = []
        """What the user should know about where the work ran."""
        self.workers: list[dict[str, Any]] = []
        """The device, node and number of tasks of each worker."""
        self.compiling = 0.0
        """Seconds that the workers spent compiling, summed over them."""
        self.starting = 0.0
        """Seconds until a first worker was ready."""

    @abstractmethod
    def drain(self, queue: TaskQueue) -> None:
        """Run tasks until the queue is empty and none is running. Nothing is started for an empty queue."""

    @abstractmethod
    def close(self) -> None: ...
