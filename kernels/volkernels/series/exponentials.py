"""The fractional difference as a few dozen exponential smoothers, so that a day of it costs far less than its lags.

Past lag 0, the weights of (1 - L)^d are a mixture of geometric sequences. The rates here are the same for every d, and
are spaced as Zolotarev's nodes are. Least squares gives their shares, as polynomials in d. For d from -0.5 to 1.5, the
weights' absolute errors sum to a few times 1e-9 at most.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from volkernels.core.loops import at

_MIDDLE = 0.5
_TERMS = 32


class Exponentials(NamedTuple):
    """The weight of lag j + 1 is `shares(d) @ rates**j`."""

    rates: Float[np.ndarray, " rates"]
    table: Float[np.ndarray, "terms 2 rates"]
    """The Chebyshev coefficients of the shares, and of their slopes in d."""

    def shares(self, d: Float[Array, " windows"]) -> Float[Array, "2 rates windows"]:
        """The shares and their slopes in d, inside a kernel."""

        def add(term: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            total, this, following = state
            return (
                total + at(jnp.asarray(self.table), term)[:, :, None] * this,
                following,
                2 * (d - _MIDDLE) * following - this,
            )

        first = jnp.zeros(self.table.shape[1:] + d.shape), jnp.ones_like(d), d - _MIDDLE
        return lax.fori_loop(0, _TERMS, add, first)[0]

    def shares_on_host(self, d: Float[np.ndarray, " windows"]) -> Float[np.ndarray, "windows rates"]:
        return chebyshev.chebvander(d - _MIDDLE, _TERMS - 1) @ self.table[:, 0]


@functools.cache
def exponentials(lags: int) -> Exponentials:
    """Those that hold up to this many lags."""
    from scipy.special import ellipj, ellipk

    count, parameter = 3 * lags.bit_length() - 8, 1 - 2 / lags
    sn, cn, _, _ = ellipj((np.arange(count) + 0.5) / count * ellipk(parameter), parameter)
    rates, nodes = np.r_[0, 1 / (1 + 4 / lags * (sn / cn) ** 2)], chebyshev.chebpts1(_TERMS)
    powers = rates ** np.arange(lags)[:, None]
    weights = np.cumprod(1 - (1 + _MIDDLE + nodes) / np.arange(1, lags + 1)[:, None], axis=0)
    size = np.linalg.norm(powers, axis=0)
    shares = np.linalg.lstsq(powers / size, weights, rcond=1e-16)[0]
    table = chebyshev.chebfit(nodes, shares.T / size, _TERMS - 1)
    return Exponentials(rates, np.stack([table, np.pad(chebyshev.chebder(table), ((0, 1), (0, 0)))], axis=1))
