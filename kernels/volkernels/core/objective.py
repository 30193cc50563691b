"""An objective that the optimiser can call from the host on a CPU, and compile into its search on a GPU."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from volkernels.core.compiling import is_traced, kernel
from volkernels.core.layout import Layout, current_layout, using_layout
from volkernels.core.newton import Floats
from volkernels.core.transfers import to_device, to_host

Indices = NDArray[np.int64]

_WIDER = 16  # of the two widths that a GPU compiles for, the larger in multiples of the smaller


class Traceable(NamedTuple):
    """A function with its settings and its device's layout: all that a compilation of it depends on but shapes."""

    function: Callable[..., Any]
    positional: tuple[Any, ...]
    named: tuple[tuple[str, Any], ...]
    layout: Layout

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Traceable":
        settled = functools.partial(function)
        return cls(settled.func, settled.args, tuple(settled.keywords.items()), current_layout())

    def __call__(self, *arguments: Any) -> Any:
        with using_layout(self.layout):
            return self.function(*self.positional, *arguments, **dict(self.named))


@dataclass(frozen=True, eq=False)
class Objective:
    function: Callable[..., tuple[Any, ...]]
    """Points (m, k), their rows of `own`, and `shared`, to values (m,), gradients (m, k) and any further arrays by row.

    JAX must be able to trace it, and no row may affect another. It stands at a module's top level, or is a `partial`
    of one that does with hashable settings, so that one compilation serves every call.
    """
    own: Any = ()
    """A tree of NumPy arrays, each with a row for every window number."""
    shared: Any = ()
    """A tree of arrays that all windows read. Pad them, to keep compiled shapes few."""
    batch: int | None = None
    """On a CPU, `function` is a kernel and gets exactly this many rows. With None it gets NumPy arrays of any length,
    and works in the namespace of its first argument."""
    bytes_per_window: int = 1024
    curvature: Callable[..., Any] | None = None
    """From the same arguments, an exact, Gauss-Newton or BHHH Hessian (m, k, k)."""

    def __call__(self, point: Floats, windows: Indices) -> Any:
        return self.call(self.function, point, windows)

    def call(self, function: Callable[..., Any], point: Floats, windows: Indices) -> Any:
        """`function`, which takes the objective's arguments, with NumPy arrays in and out."""
        windows = np.asarray(windows)
        if current_layout().wide:
            traceable = Traceable.of(function)
            launched = [
                _evaluate(point[rows], self.rows(windows[rows]), self.resident, traceable)
                for rows in _batches(len(point), self.launch_size(len(point)))
            ]
            return joined(launched, len(point))
        if self.batch is None:
            return to_host(function(point, self.rows(windows), self.shared))
        return in_batches(lambda at, these: function(at, self.rows(these), self.resident), self.batch)(point, windows)

    def rows(self, windows: Indices) -> Any:
        return jax.tree.map(lambda array: array[windows], self.own)

    @functools.cached_property
    def resident(self) -> Any:
        return to_device(self.shared)

    def launch_size(self, count: int) -> int:
        """On a GPU, the rows of one launch for `count` points."""
        layout = current_layout()
        return layout.batch(self.bytes_per_window, layout.chains * (1 if count <= 4 * layout.chains else _WIDER))


@kernel(static=["function"])
def _evaluate(point: Any, own: Any, shared: Any, function: Traceable) -> Any:
    return function(point, own, shared)


def lanes(bytes_per_window: int, narrowest: int = 32) -> int:
    """How many windows one call of a compiled objective should take under the current layout."""
    layout = current_layout()
    return layout.batch(bytes_per_window, max(narrowest, layout.chains))


def in_batches(function: Callable[..., Any], size: int) -> Callable[..., Any]:
    """Make `function`, which is compiled for exactly `size` rows of each argument, take any positive number of rows.

    It may return an array or a tuple of arrays, with the rows on the first axis. Within a kernel, it gets all rows.
    """

    def batched(*arguments: NDArray[Any]) -> Any:
        if is_traced(arguments):
            return function(*arguments)
        count = len(arguments[0])
        return joined([function(*(argument[rows] for argument in arguments)) for rows in _batches(count, size)], count)

    return batched


def joined(results: list[Any], count: int) -> Any:
    """The first `count` rows of the batches' results, on the host."""
    results = to_host(results) if current_layout().wide else results
    if isinstance(results[0], tuple):
        return tuple(np.concatenate(parts)[:count] for parts in zip(*results, strict=True))
    return np.concatenate(results)[:count]


def _batches(count: int, size: int) -> Indices:
    return np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
