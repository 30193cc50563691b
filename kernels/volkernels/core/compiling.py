"""Compile kernels in float64 without touching the caller's JAX settings, and keep their shapes few."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkernels.core.layout import current_layout

P = ParamSpec("P")
R = TypeVar("R")
Observer = Callable[[str, tuple[Any, ...], dict[str, Any]], None]

KERNELS: dict[str, Any] = {}
"""Every compiled entry point, by qualified name."""

TRACES: Counter[str] = Counter()
"""How often each entry point has been traced in this process: once for each compilation."""

REPLACEABLE: dict[str, Callable[..., Any]] = {}
"""The functions for which a device may have a twin, by the twin's name."""

_observers: list[Observer] = []


def float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` with JAX in double precision, for this call and this thread only."""

    @functools.wraps(function)
    def scoped(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return scoped


def kernel(
    *, static: Sequence[str] = (), options: dict[str, Any] | None = None
) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """`jax.jit` for an entry point: in float64, counted in `TRACES` and listed in `KERNELS`. `options` go to XLA."""

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        name = f"{function.__module__}.{function.__qualname__}"

        @functools.wraps(function)
        def traced(*args: Any, **kwargs: Any) -> R:
            TRACES[name] += 1
            return function(*args, **kwargs)

        compiled = KERNELS[name] = jax.jit(traced, static_argnames=tuple(static), compiler_options=options)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> R:
            for observer in _observers:
                observer(name, args, kwargs)
            return compiled(*args, **kwargs)

        return float64(call)

    return decorate


def replaceable(name: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Run the current layout's twin called `name`, if it has one, in place of the function.

    A twin takes the same arguments and gives the same results, or returns NotImplemented to leave the call alone.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        REPLACEABLE[name] = function

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            twins = current_layout().twins
            twin = twins(name) if twins else None
            result = twin(*args, **kwargs) if twin else NotImplemented
            return function(*args, **kwargs) if result is NotImplemented else result

        return call

    return decorate


@contextmanager
def observing(observer: Observer) -> Iterator[None]:
    """Show `observer` the name and arguments of each kernel call, as needed to lower it for another device."""
    _observers.append(observer)
    try:
        yield
    finally:
        _observers.remove(observer)


def padded_size(size: int, smallest: int = 256) -> int:
    """The next power of two, so that similar sizes share one compilation."""
    return max(smallest, 1 << (max(size, 1) - 1).bit_length())


def pad(array: ArrayLike, *shape: int, fill: float = 0) -> NDArray[Any]:
    """Extend the leading axes of `array` to `shape` with `fill`."""
    values = np.asarray(array)
    padded = np.full(shape + values.shape[len(shape) :], fill, values.dtype)
    padded[tuple(slice(size) for size in values.shape)] = values
    return padded
