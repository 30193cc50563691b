"""The likelihoods of the GARCH family, with their gradients, for any number of windows of one series.

Row i of each argument but the series belongs to the window of the days `start[i]:stop[i]`. Neighbouring windows walk
the calendar side by side, each masked outside its own days, and carry the derivatives of the variance forward with
it. So nothing is gathered or stored, and no compiled shape depends on a window's length.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from volkernels.core.compiling import float64, kernel, pad, padded_size, replaceable
from volkernels.core.fusing import fused
from volkernels.core.optimiser import lanes
from volkernels.likelihood.densities import PENALTIES, Density, log

_LEAST_DAYS = 8192
_LEAST_LANES = 64  # LLVM unrolls shorter loops instead of vectorising them
# Without these, XLA leaves the exponential scalar and copies the whole state on every day: three times as slow.
_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_fast_min_max": True,
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_backend_optimization_level": 2,  # 3 takes twice as long to compile, and gains nothing here
}


class Likelihoods(NamedTuple):
    loss: Float[np.ndarray, " windows"]
    """Minus the log-likelihood, without the density's normalising term."""
    gradient: Float[np.ndarray, "windows parameters"]
    state: Float[np.ndarray, " windows"]
    """The variance, or its log, for the day after the window."""


class _Day(NamedTuple):
    """What several sums need of one day. It is carried through the loop, or XLA would compute it anew for each."""

    inside: Array
    """1 in the window and 0 outside it, where `shock` and `by_state` are 0 too."""
    state: Array
    shock: Array
    by_state: Array
    """The derivative of the day's loss in its state."""
    memory: Array
    """The derivative of the next state in this one."""
    loss_by_mu: Array
    following_by_mu: Array


class _Terms(NamedTuple):
    """A day's loss and the next state, with their derivatives by parameter number, holding this day's state fixed."""

    loss: Array
    loss_by: dict[int, Array]
    following: Array
    following_by: dict[int, Array]


@replaceable("egarch_likelihood")
def egarch_likelihood(
    parameters: Float[np.ndarray, "windows 11+regressors"],
    caps: Float[np.ndarray, "windows 2 regressors"],
    start: Int[np.ndarray, " windows"],
    stop: Int[np.ndarray, " windows"],
    days: Float[np.ndarray, "days 2+regressors"],
    distribution: str,
) -> Likelihoods:
    """AR(1)-EGARCH(1,1). A row of `days` is (r, the r before it, x...), and `caps` holds the floors and ceilings of x.

    `parameters` are (first h, mu, phi, constant, alpha, gamma, beta, the density's four constants, slopes...):

        z = (r - mu - phi * r before) * exp(-h / 2)
        loss = h / 2 + penalty(z)
        next h = constant + alpha * z + gamma * |z| + beta * h + slopes'(x within caps)
    """
    # Models with up to three regressors share one compilation.
    count, spare = parameters.shape[1], -caps.shape[2] % 3 if caps.shape[2] else 3
    parameters, caps, days = (
        pad(array, *array.shape[:-1], array.shape[-1] + spare) for array in (parameters, caps, days)
    )
    loss, gradient, state = _batched(partial(_egarch, distribution=distribution), days, start, stop, parameters, caps)
    return Likelihoods(loss, gradient[:, :count], state)


@replaceable("garch_likelihood")
def garch_likelihood(
    parameters: Float[np.ndarray, "windows 6"],
    start: Int[np.ndarray, " windows"],
    stop: Int[np.ndarray, " windows"],
    returns: Float[np.ndarray, " days"],
) -> Likelihoods:
    """GJR-GARCH(1,1) with normal errors. `parameters` are (first v, mu, omega, up, down, beta), and on each day

    e = r - mu,  loss = (log(v) + e^2 / v) / 2,  next v = omega + (down if e < 0 else up) * e^2 + beta * v.
    """
    return _batched(_garch, returns, start, stop, parameters)


@float64
def _batched(compiled: Callable[..., Any], days: np.ndarray, start: np.ndarray, *others: np.ndarray) -> Likelihoods:
    """Call `compiled` on neighbouring windows together, with the windows on the last axis of its arguments."""
    series = jax.device_put(pad(days, padded_size(len(days), _LEAST_DAYS)))
    width, order = lanes(1024, _LEAST_LANES), np.argsort(start, kind="stable")
    batches = np.r_[order, np.full(-len(order) % width, order[-1])].reshape(-1, width)
    pending = [compiled(series, *(array[batch].T for array in (start, *others))) for batch in batches]
    results = np.empty((len(order), len(pending[0])))
    results[order] = np.concatenate(pending, axis=1).T[: len(order)]
    return Likelihoods(results[:, 0], results[:, 2:], results[:, 1])


@kernel(static=["distribution"], options=_OPTIONS)
def _egarch(days: Array, start: Array, stop: Array, parameters: Array, caps: Array, distribution: str) -> Array:
    return fused(partial(_egarch_walk, PENALTIES[distribution]))(days, start, stop, parameters, caps)


def _egarch_walk(density: Density, days: Array, start: Array, stop: Array, parameters: Array, caps: Array) -> Array:
    _, mu, phi, constant, alpha, gamma, beta, *rest = parameters
    shape, slopes, limits = rest[:4], rest[4:], [tuple(column) for column in caps]

    def observe(row: Array, inside: Array, h: Array) -> _Day:
        precision = jnp.exp(-h / 2)
        precision = jnp.where(inside > 0, precision, 0)
        z = (row[0] - mu - phi * row[1]) * precision
        _, by_z, _ = density(z, shape)
        response = alpha + jnp.where(z < 0, -gamma, gamma)
        by_mu = (-by_z * precision, -response * precision)
        return _Day(inside, h, z, (inside - by_z * z) / 2, beta - response * z / 2, *by_mu)

    def terms(row: Array, day: _Day) -> _Terms:
        inside, h, z, _, _, loss_by_mu, next_by_mu = day
        penalty, _, by_shape = density(z, shape)
        x = [jnp.clip(row[2 + column], *limit) for column, limit in enumerate(limits)]
        push = sum(slope * value for slope, value in zip(slopes, x, strict=True))
        return _Terms(
            inside * (h / 2 + penalty),
            {1: loss_by_mu, 2: loss_by_mu * row[1]} | {7 + n: inside * by for n, by in enumerate(by_shape)},
            constant + push + alpha * z + gamma * jnp.abs(z) + beta * h,
            {1: next_by_mu, 2: next_by_mu * row[1], 3: inside, 4: z, 5: jnp.abs(z), 6: inside * h}
            | {11 + n: inside * value for n, value in enumerate(x)},
        )

    return _walk(observe, terms, parameters, start, stop, days)


@kernel(options=_OPTIONS)
@fused
def _garch(days: Array, start: Array, stop: Array, parameters: Array) -> Array:
    _, mu, omega, up, down, beta = parameters

    def observe(row: Array, inside: Array, v: Array) -> _Day:
        error, precision = inside * (row - mu), inside / v
        by_mu = (-error * precision, -2 * error * jnp.where(error < 0, down, up))
        return _Day(inside, v, error, precision * (1 - error**2 * precision) / 2, beta, *by_mu)

    def terms(row: Array, day: _Day) -> _Terms:
        inside, v, error, _, _, loss_by_mu, next_by_mu = day
        rise, fall = jnp.maximum(error, 0) ** 2, jnp.minimum(error, 0) ** 2
        return _Terms(
            (inside * log(v) - error * loss_by_mu) / 2,
            {1: loss_by_mu},
            omega + up * rise + down * fall + beta * v,
            {1: next_by_mu, 2: inside, 3: rise, 4: fall, 5: inside * v},
        )

    return _walk(observe, terms, parameters, start, stop, days)


def _walk(
    observe: Callable[[Array, Array, Array], _Day],
    terms: Callable[[Array, _Day], _Terms],
    parameters: Array,
    start: Array,
    stop: Array,
    days: Array,
) -> Float[Array, "2+parameters windows"]:
    """The summed loss, the last state and the loss's gradient. Parameter 0 is the first state."""

    def step(t: Array, carried: tuple[Any, ...]) -> tuple[Any, ...]:
        day, loss, gradient, state_by = carried
        today = terms(days[t], day)
        gradient = [
            total + (day.by_state * state_by[n] if n in state_by else 0) + today.loss_by.get(n, 0)
            for n, total in enumerate(gradient)
        ]
        state_by = {0: jnp.where(day.inside > 0, day.memory, 1) * state_by[0]} | {
            n: day.memory * state_by[n] + direct for n, direct in today.following_by.items()
        }
        inside = jnp.where((start <= t + 1) & (t + 1 < stop), 1.0, 0.0)
        following = observe(days[t + 1], inside, jnp.where(day.inside > 0, today.following, day.state))
        return following, loss + today.loss, gradient, state_by

    zero = jnp.zeros(len(start))
    idle = _Day(zero, parameters[0], zero, zero, zero, zero, zero)
    state_by = {0: zero + 1} | dict.fromkeys(terms(days[0], idle).following_by, zero)
    carried = (idle, zero, [zero] * len(parameters), state_by)
    day, loss, gradient, _ = jax.lax.fori_loop(start.min() - 1, stop.max(), step, carried)
    return jnp.stack([loss, day.state, *gradient])
