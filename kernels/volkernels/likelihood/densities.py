"""Minus the log-densities of the error distributions, with their derivatives, for use inside compiled loops.

Each takes four constants from `distributions`, and leaves out the normalising term, which does not vary by day.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

Arrays = Sequence[Array]

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


class Logarithm(NamedTuple):
    """The term `power` * log(`base`), left undone: a sum of them over days takes one logarithm of a product."""

    base: Array
    power: Array | float
    """The same on every day."""
    parameter: int | None = None
    """The number of the parameter that `power` is, if it is one."""


class Penalty(NamedTuple):
    """Its value is `plain` plus the `logarithms`."""

    plain: Array | float
    logarithms: tuple[Logarithm, ...]
    by_z: Array
    by_constants: dict[int, Array]
    """The derivatives by number, but in a constant that is a logarithm's power."""


class Density(NamedTuple):
    costly: Callable[[Array, Arrays], tuple[Array, ...]]
    """From z and the constants, the quotients and roots that a loop should compute only once."""
    penalty: Callable[[Array, Arrays, Arrays], Penalty]
    """From z, the constants and what is `costly`."""


def log(x: Array) -> Array:
    """The logarithm of a positive normal number, to 1e-15. XLA's own calls the C library, one value at a time."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series: Array | float = 2 / 19
    for power in range(17, 0, -2):
        series = series * ratio**2 + 2 / power
    return exponent.astype(jnp.int32) * math.log(2) + ratio * series


def _normal(z: Array, constants: Arrays, costly: Arrays) -> Penalty:
    return Penalty(z**2 / 2, (), z, {})


def _skewed_t_costly(z: Array, constants: Arrays) -> tuple[Array, ...]:
    mode, left, right, power = constants
    gap = z - mode
    weight = jnp.where(gap < 0, left, right)
    pull = power * gap / (1 + weight * gap**2)
    return pull, 2 * weight * pull


def _skewed_t(z: Array, constants: Arrays, costly: Arrays) -> Penalty:
    """power * log(1 + weight * (z - mode)^2), with one weight on each side of the mode."""
    (mode, left, right, power), (pull, by_z) = constants, costly
    gap = z - mode
    logarithm = Logarithm(1 + jnp.where(gap < 0, left, right) * gap**2, power, 3)
    return Penalty(0, (logarithm,), by_z, {0: -by_z, 1: pull * jnp.minimum(gap, 0), 2: pull * jnp.maximum(gap, 0)})


def _johnson_su_costly(z: Array, constants: Arrays) -> tuple[Array, ...]:
    centre, stretch, nu, tau = constants
    u = (z - centre) * stretch
    root = jnp.sqrt(1 + u**2)
    size = log(jnp.abs(u) + root)
    asinh = jnp.where(u < 0, -size, size)
    return asinh, (u + tau * (tau * asinh - nu) * root) / (1 + u**2)


def _johnson_su(z: Array, constants: Arrays, costly: Arrays) -> Penalty:
    """(log(1 + u^2) + (tau * asinh(u) - nu)^2) / 2, where u = (z - centre) * stretch."""
    (centre, stretch, nu, tau), (asinh, by_u) = constants, costly
    normal, logarithm = tau * asinh - nu, Logarithm(1 + ((z - centre) * stretch) ** 2, 0.5)
    by_constants = {0: -by_u * stretch, 1: by_u * (z - centre), 2: -normal, 3: normal * asinh}
    return Penalty(normal**2 / 2, (logarithm,), by_u * stretch, by_constants)


DENSITIES = {
    "normal": Density(lambda z, constants: (), _normal),
    "sst": Density(_skewed_t_costly, _skewed_t),
    "jsu": Density(_johnson_su_costly, _johnson_su),
}
