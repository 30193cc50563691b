"""ARFIMA's errors, and the slopes of their sum of squares, by one recursion over the days."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from volkernels.core.compiling import kernel
from volkernels.core.fusing import fused
from volkernels.core.loops import LOOP_OPTIONS, at, put
from volkernels.series.exponentials import Exponentials

HIGHEST_ORDER = 3
FILTER_TERMS = 1 + 2 * HIGHEST_ORDER
SETTLING_DAYS = 5
"""The first errors mostly show how far from its mean the window began, and are not counted."""

_EXACT = 1e-12  # keeps the logarithm finite where the model fits without error
_CHAIN = 7

State = tuple[Array, ...]


class Columns(NamedTuple):
    """What every window reads."""

    values: Float[np.ndarray, "room days"]
    """The series and then its regressors, padded."""
    filled: Int[np.ndarray, ""]
    """How many of them are not padding."""
    exponentials: Exponentials


@kernel(static=["size"], options=LOOP_OPTIONS)
def likelihood(given: Float[Array, "windows fields"], columns: Columns, size: int) -> Float[Array, "windows results"]:
    """The concentrated negative log-likelihood of a weighted sum of the columns, each less its mean.

    A row of `given` holds the window's start and days, d and the partial autocorrelations, the columns' weights and
    their means. A row of the result holds the value, its slopes in those terms and weights, and then the ar and ma
    coefficients and the last errors, newest first. They are packed, since each array adds to the cost of a call.
    """
    return fused(partial(_likelihood, size=size))(given, columns)


def _likelihood(given: Array, columns: Columns, size: int) -> Array:
    bounds, terms, weights, means = jnp.split(given.T, np.cumsum([2, FILTER_TERMS, len(columns.values)]))
    start, days = bounds.astype(int)
    (d, ar, ma), pull_back = jax.vjp(_polynomials, terms)
    shares, longest = columns.exponentials.shares(d), days.max()
    day, rates = jnp.arange(size)[:, None], jnp.asarray(columns.exponentials.rates)

    def centred(column: Array) -> Array:
        values = at(jnp.asarray(columns.values), column)
        stretches = jax.vmap(lambda first: lax.dynamic_slice(values, (first,), (size,), allow_negative_indices=False))
        return stretches(start).T - at(means, column)

    def add_column(column: Array, total: Array) -> Array:
        return total + at(weights, column) * centred(column)

    def run(turn: Array, state: State) -> State:
        """The transpose of a filter is the same filter on reversed time, so a second turn gives the slopes by day."""
        series, sums, latest = state
        series, found = _filtered(series, days, longest, turn > 0, rates, shares, ar, ma)
        last = jnp.take_along_axis(series, days - 1 - jnp.arange(HIGHEST_ORDER)[:, None], axis=0, mode="clip")
        return series, jnp.where(turn > 0, sums, found), jnp.where(turn > 0, latest, last)

    series = lax.fori_loop(0, columns.filled, add_column, jnp.zeros((size, len(given))))
    first = series, jnp.zeros((1 + FILTER_TERMS, len(given))), jnp.zeros_like(ar)
    by_day, sums, latest = lax.fori_loop(0, jnp.minimum(columns.filled, 2), run, first)

    def weigh(column: Array, slopes: Array) -> Array:
        products = jnp.where(day < days, by_day * centred(column), 0)
        return put(slopes, column, jnp.ones(size) @ products)

    by_weight = lax.fori_loop(1, columns.filled, weigh, jnp.zeros_like(weights))
    counted = days - SETTLING_DAYS
    squares = sums[0] + _EXACT * counted
    by_term = pull_back((sums[1], -sums[2 : 2 + HIGHEST_ORDER], -sums[2 + HIGHEST_ORDER :]))[0]
    slopes = counted / squares * jnp.vstack([by_term, by_weight])
    return jnp.vstack([counted / 2 * jnp.log(squares), slopes, ar, ma, latest]).T


def _filtered(
    series: Array, days: Array, longest: Array, backwards: Array, rates: Array, shares: Array, ar: Array, ma: Array
) -> tuple[Array, Array]:
    """The counted errors; and the sums of their products with themselves, with their slopes in d, and with minus their
    slopes in `ar` and `ma`. Run `backwards`, the filter gives all its outputs, and the sums mean nothing."""

    # XLA repeats a cheap expression for each of its readers, and copies an array that is read before it is written. So
    # a step ends by preparing the next day, and masks by a division, which is never repeated.
    def step(count: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        # The differences, their slopes in d and the earlier errors, each through 1 / (1 + ma(L)), newest first.
        value, smoothed, (inputs, slopes, errors), series, sums = state
        today = jnp.where(backwards, longest - 1 - count, count)
        error, by_d = (each[0] - _weighted(ar, each[1:]) for each in (inputs, slopes))
        scored = error / jnp.where((today >= earliest) & (today < ends), 1, jnp.inf)
        factors = scored, by_d, *inputs[1:], *errors
        sums = tuple(total + scored * factor for total, factor in zip(sums, factors, strict=True))
        smoothed, series = rates[:, None] * smoothed + value, put(series, today, scored)
        value = at(series, jnp.where(backwards, today - 1, today + 1))
        lagged = (
            (value + _weighted(weights, smoothed) - _weighted(ma, inputs[:-1]), *inputs[:-1]),
            (_weighted(weights_by_d, smoothed) - _weighted(ma, slopes[:-1]), *slopes[:-1]),
            (error - _weighted(ma, errors), *errors[:-1]),
        )
        return value, smoothed, lagged, series, sums

    (weights, weights_by_d), zero = shares, jnp.zeros(len(days))
    earliest, ends = jnp.where(backwards, 0, SETTLING_DAYS), jnp.where(backwards, longest, days)
    value, zeros = at(series, jnp.where(backwards, longest - 1, 0)), (zero,) * HIGHEST_ORDER
    first = (
        value,
        jnp.zeros_like(weights),
        ((value, *zeros), (zero, *zeros), zeros),
        series,
        (zero,) * (1 + FILTER_TERMS),
    )
    *_, series, sums = lax.fori_loop(0, longest, step, first)
    return series, jnp.stack(sums)


def _weighted(weights: Array, values: Any) -> Array:
    """Their sum of products, in short chains that a core can work on side by side."""
    products = [weight * value for weight, value in zip(weights, values, strict=True)]
    chains = [sum(products[first + 1 : first + _CHAIN], products[first]) for first in range(0, len(products), _CHAIN)]
    return sum(chains[1:], chains[0])


def _coefficients(partials: Float[Array, "order windows"]) -> Float[Array, "order windows"]:
    """The autoregression with these partial autocorrelations: stationary while each is in (-1, 1) (Monahan 1984)."""
    found: list[Array] = []
    for newest in partials:
        found = [one - newest * other for one, other in zip(found, reversed(found), strict=True)] + [newest]
    return jnp.stack(found)


def _polynomials(terms: Float[Array, "terms windows"]) -> tuple[Array, Array, Array]:
    return terms[0], _coefficients(terms[1 : 1 + HIGHEST_ORDER]), -_coefficients(terms[1 + HIGHEST_ORDER :])
