"""The fractional difference (1 - L)^d of Granger and Joyeux (1980), for use inside compiled kernels.

Time is the first axis, and values before the first are zero. `d` may be an array, so each window may have
its own. Everything is differentiable in `d`, at whole numbers too. A negative `d` integrates.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


def fractional_weights(d: ArrayLike, lags: int) -> Float[Array, "lags ..."]:
    """The coefficients of L^0 .. L^(lags-1): 1, -d, d(d-1)/2, ..."""
    order = jnp.asarray(d, float)

    def following(weight: Array, lag: Array) -> tuple[Array, Array]:
        return weight * (lag - order) / (lag + 1), weight

    return jax.lax.scan(following, jnp.ones_like(order), jnp.arange(lags, dtype=float))[1]


def causal_filter(weights: Float[Array, "days ..."], series: Float[Array, "days ..."]) -> Float[Array, "days ..."]:
    """Row t is the sum over j <= t of `weights[j] * series[t - j]`, by FFT."""
    days = len(series)
    spectrum = jnp.fft.rfft(weights, 2 * days, axis=0) * jnp.fft.rfft(series, 2 * days, axis=0)
    return jnp.fft.irfft(spectrum, 2 * days, axis=0)[:days]
