"""Have XLA compile a whole loop to one piece of machine code on a CPU, instead of dispatching each operation."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

R = TypeVar("R")


def fused(function: Callable[..., R]) -> Callable[..., R]:
    """Mark `function`, called inside a kernel, as one unit. Loops of small steps then run several times as fast.

    XLA does this by itself only for loops that touch under a kilobyte. The function takes arrays alone, and must
    not sort, scatter, call LAPACK or call another fused function. Nor may it reduce thousands of floats at once,
    which XLA hands to a library. Each argument must bear on a result, or XLA aborts while compiling. The mark changes
    no result, and other devices never see it.
    """

    @functools.wraps(function)
    def marked(*args: Any) -> R:
        plain = jax.jit(function)

        def on_cpu(*args: Any) -> R:
            return set_xla_metadata(plain(*args), xla_cpu_small_call="true", inlineable="false")

        return jax.lax.platform_dependent(*args, cpu=on_cpu, default=plain)

    return marked
