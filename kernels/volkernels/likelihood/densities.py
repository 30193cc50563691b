"""Minus the log-densities of the error distributions, with their derivatives, for use inside compiled loops.

Each takes four constants from `distributions`, and leaves out the normalising term, which does not vary by day.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array

Penalty = tuple[Array, Array, tuple[Array, ...]]
"""The value, its derivative in z, and its derivatives in the constants."""
Density = Callable[[Array, Sequence[Array]], Penalty]

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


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


def skewed_t(z: Array, constants: Sequence[Array]) -> Penalty:
    """power * log(1 + weight * (z - mode)^2), with one weight on each side of the mode."""
    mode, left, right, power = constants
    gap = z - mode
    weight = jnp.where(gap < 0, left, right)
    base = 1 + weight * gap**2
    logarithm, pull = log(base), power * gap / base
    slope = 2 * weight * pull
    return power * logarithm, slope, (-slope, pull * jnp.minimum(gap, 0), pull * jnp.maximum(gap, 0), logarithm)


def johnson_su(z: Array, constants: Sequence[Array]) -> Penalty:
    """(log(1 + u^2) + (tau * asinh(u) - nu)^2) / 2, where u = (z - centre) * stretch."""
    centre, stretch, nu, tau = constants
    u = (z - centre) * stretch
    root = jnp.sqrt(1 + u**2)
    inverse, size = 1 / root, log(jnp.abs(u) + root)
    asinh = jnp.where(u < 0, -size, size)
    normal = tau * asinh - nu
    by_u = (u * inverse + tau * normal) * inverse
    return log(root) + normal**2 / 2, by_u * stretch, (-by_u * stretch, by_u * (z - centre), -normal, normal * asinh)


PENALTIES: dict[str, Density] = {"sst": skewed_t, "jsu": johnson_su}
