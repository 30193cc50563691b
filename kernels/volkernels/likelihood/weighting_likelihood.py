"""The compiled core of state-dependent weights: each window's Gaussian likelihood and its gradient.

A scheme reads one tile of rows. It gives each member's scores, and a function that carries a derivative with respect
to the scores back to each parameter. Members are Python lists, which XLA vectorises better than a short axis.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from volkernels.core.compiling import kernel
from volkernels.core.fusing import fused

TILE = 256
"""Rows read at a time, which lets the window be a value. This many rows of padding must follow the last window."""

LEAST_INDEX = 1e-6
"""Weeks without any variance would make 1 / u infinite."""

Tiles = Sequence[Array]
Scored = tuple[Tiles, Callable[[Tiles], Tiles]]
Scheme = Callable[[Array, Array, Array, Array], Scored]


def state_based_scheme(parameters: Array, history: Array, top: Array, scale: Array) -> Scored:
    *slopes, decay = parameters

    def add_lag(step: Array, sums: Tiles) -> Tiles:
        """Horner's rule for the weighted sum, the sum of weights, and their derivatives in the decay."""
        total, total_change, mass, mass_change = sums
        values = _tile(history, len(history) - 1 - step, top)
        return values + decay * total, total + decay * total_change, 1 + decay * mass, mass + decay * mass_change

    zeros = jnp.zeros(TILE)
    total, total_change, mass, mass_change = lax.fori_loop(0, len(history), add_lag, (zeros, zeros, 0.0, 0.0))
    unit = 1 / (mass * scale)
    index = jnp.maximum(total * unit, LEAST_INDEX)
    inverse = 1 / index
    state, state_change = index - inverse, (1 + inverse**2) * (total_change - total * (mass_change / mass)) * unit

    def pull_back(slants: Tiles) -> Tiles:
        contrasts = [slant - slants[-1] for slant in slants[:-1]]
        along_state = sum(slope * contrast for slope, contrast in zip(slopes, contrasts, strict=True))
        return [*(contrast * state for contrast in contrasts), along_state * state_change]

    return [slope * state for slope in (*slopes, -sum(slopes))], pull_back


def similarity_scheme(parameters: Array, distances: Array, top: Array, scale: Array) -> Scored:
    nearness = [-((_tile(distances, member, top) * (1 / scale)) ** 2) for member in range(len(distances))]

    def times(factors: Tiles | Array) -> Tiles:
        return [factor * near for factor, near in zip(factors, nearness, strict=True)]

    return times(parameters), times


@kernel(static=["scheme", "wide"])
def likelihood(
    parameters: Float[Array, "windows k"],
    own: tuple[Int[Array, " windows"], Float[Array, " windows"]],
    shared: tuple[Float[Array, "members rows"], Float[Array, "features rows"], Int[Array, ""]],
    scheme: Scheme,
    wide: bool,
) -> tuple[Float[Array, " windows"], Float[Array, "windows k"]]:
    """The negative log-likelihood with the variance concentrated out, and its gradient.

    `own` holds each window's first row and scale, and `shared` the errors, the states and the windows' length.
    A `wide` device takes the windows side by side, and a CPU takes one after another, each within its cache.
    """
    (first, scale), (errors, states, window) = own, shared

    def all_sums(windows: Tiles, errors: Array, states: Array, window: Array) -> Array:
        def sums(arguments: Tiles) -> Array:
            parameters, first, scale = arguments

            def add_tile(tile: Array, totals: Array) -> Array:
                top = first + tile * TILE
                scores, pull_back = scheme(parameters, states, top, scale)
                members = list(zip(_softmax(scores), (_tile(errors, m, top) for m in range(len(errors))), strict=True))
                miss = sum(weight * error for weight, error in members)
                counted = jnp.where(tile * TILE + jnp.arange(TILE) < window, miss, 0)
                changes = pull_back([weight * (error - miss) for weight, error in members])
                return totals + jnp.stack([counted @ values for values in (counted, *changes)])

            return jnp.asarray(lax.fori_loop(0, -(-window // TILE), add_tile, jnp.zeros(1 + len(parameters))))

        return jnp.asarray(jax.vmap(sums)(windows) if wide else lax.map(sums, windows))

    totals = (all_sums if wide else fused(all_sums))((parameters, first, scale), errors, states, window)
    squares = totals[:, 0] + 1e-300
    return window / 2 * jnp.log(squares), window * totals[:, 1:] / squares[:, None]


def _softmax(scores: Tiles) -> Tiles:
    if len(scores) == 2:  # one exponential does for both
        first = 1 / (1 + jnp.exp(scores[1] - scores[0]))
        return first, 1 - first
    highest = reduce(jnp.maximum, scores)
    powers = [jnp.exp(score - highest) for score in scores]
    share = 1 / sum(powers)
    return [power * share for power in powers]


def _tile(values: Array, row: Array | int, top: Array) -> Array:
    return lax.dynamic_slice(values, (row, top), (1, TILE), allow_negative_indices=False)[0]
