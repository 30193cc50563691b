"""The likelihoods of the models that a realized measure drives, with their gradients, for windows of one series.

Row i of each argument but the series belongs to the window of the days `start[i]:stop[i]`.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from volkernels.core.compiling import kernel, replaceable
from volkernels.core.fusing import fused
from volkernels.likelihood.densities import DENSITIES, Density, Logarithm
from volkernels.likelihood.walking import OPTIONS, Day, Likelihoods, Terms, batched, walk


@replaceable("realized_garch_likelihood")
def realized_garch_likelihood(
    parameters: Float[np.ndarray, "windows 14"],
    start: Int[np.ndarray, " windows"],
    stop: Int[np.ndarray, " windows"],
    days: Float[np.ndarray, "days 2"],
    density: str,
) -> Likelihoods:
    """Realized GARCH. A row of `days` is (r, x), where x is the log of the measure.

    `parameters` are (first h, mu, omega, beta, gamma, xi, phi, tau1, tau2, weight, the density's four constants):

        z = (r - mu) * exp(-h / 2),    u = x - xi - phi * h - tau1 * z - tau2 * (z^2 - 1)
        loss = h / 2 + penalty(z) + weight * u^2 / 2
        next h = omega + beta * h + gamma * x
    """
    return batched(partial(_realized_garch, density=density), days, start, stop, parameters)


@replaceable("heavy_likelihood")
def heavy_likelihood(
    parameters: Float[np.ndarray, "windows 4"],
    start: Int[np.ndarray, " windows"],
    stop: Int[np.ndarray, " windows"],
    days: Float[np.ndarray, "days 2"],
) -> Likelihoods:
    """One equation of HEAVY. A row of `days` is (y, x), and `parameters` are (first v, omega, alpha, beta):

    loss = (log(v) + y / v) / 2,    next v = omega + alpha * x + beta * v
    """
    return batched(_heavy, days, start, stop, parameters)


@kernel(static=["density"], options=OPTIONS)
def _realized_garch(days: Array, start: Array, stop: Array, parameters: Array, density: str) -> Array:
    return fused(partial(_realized_garch_walk, DENSITIES[density]))(days, start, stop, parameters)


def _realized_garch_walk(density: Density, days: Array, start: Array, stop: Array, parameters: Array) -> Array:
    _, mu, omega, beta, gamma, xi, phi, tau1, tau2, weight, *shape = parameters

    def observe(row: Array, inside: Array, h: Array) -> Day:
        precision = jnp.where(inside > 0, jnp.exp(-h / 2), 0)
        z = (row[0] - mu) * precision
        u = inside * (row[1] - xi - phi * h - tau1 * z - tau2 * (z**2 - 1))
        costly = density.costly(z, shape)
        by_z = density.penalty(z, shape, costly).by_z - weight * u * (tau1 + 2 * tau2 * z)
        return Day(inside, h, (inside - by_z * z) / 2 - weight * u * phi, beta, (z, costly, u, -by_z * precision))

    def terms(row: Array, day: Day) -> Terms:
        inside, h, _, _, (z, costly, u, loss_by_mu) = day
        by_xi = -weight * u
        return Terms(
            (inside * h - by_xi * u) / 2,
            {1: loss_by_mu, 5: by_xi, 6: by_xi * h, 7: by_xi * z, 8: by_xi * (z**2 - 1), 9: u**2 / 2},
            omega + beta * h + gamma * row[1],
            {2: inside, 3: inside * h, 4: inside * row[1]},
        ).plus(density.penalty(z, shape, costly), 10, inside)

    return walk(observe, terms, parameters, start, stop, days)


@kernel(options=OPTIONS)
@fused
def _heavy(days: Array, start: Array, stop: Array, parameters: Array) -> Array:
    _, omega, alpha, beta = parameters

    def observe(row: Array, inside: Array, v: Array) -> Day:
        precision = inside / v
        ratio = row[0] * precision
        return Day(inside, v, precision * (1 - ratio) / 2, beta, (ratio,))

    def terms(row: Array, day: Day) -> Terms:
        inside, v, _, _, (ratio,) = day
        following_by = {1: inside, 2: inside * row[1], 3: inside * v}
        return Terms(ratio / 2, {}, omega + alpha * row[1] + beta * v, following_by, (Logarithm(v, 0.5),))

    return walk(observe, terms, parameters, start, stop, days)
