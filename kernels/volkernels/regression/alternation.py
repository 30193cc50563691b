"""One joint regression of VaR and ES, traced inside kernels (Dimitriadis and Bayer 2019).

With v and e the fitted VaR and ES, less the window's largest return, a row's FZ0 loss is a / e + log(-e) - 1, where
a = v - max(v - y, 0) / level. Given e, that is a quantile regression with the weights 1 / |e|, which the simplex solves
exactly. Given v, it is smooth in e. The two steps alternate until the VaR's basis repeats.

The loss is not convex, and its local minima lie close together. So each window sets out from its own plain quantile
regression, and the previous window only supplies the starts of steps whose solutions do not depend on them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from volkernels.regression.simplex import (
    EMPTY,
    Problem,
    Vertex,
    at,
    fitted,
    inverted,
    optimum,
    put,
    vertex_status,
    when,
)

MOST_ROUNDS = 20
WARM_STEPS = 20
MOST_STEPS = 80
TOLERANCE = 1e-7
"""The relative change in a typical row's ES below which Newton's method takes its last step."""
LEAST_CURVATURE = 0.1


class Starts(NamedTuple):
    """What one window leaves to the next: for the first round, and for those after it."""

    basis: Int[Array, "2 width"]
    change: Float[Array, "2 width"]
    """How far the round moved the ES coefficients."""
    inverse_hessian: Float[Array, "width width"]


class _Round(NamedTuple):
    number: Int[Array, ""]
    vertex: Vertex
    es: Float[Array, " width"]
    """The coefficients of the ES less the window's maximum."""
    starts: Starts
    settled: Bool[Array, ""]
    sound: Bool[Array, ""]


class _Search(NamedTuple):
    """Newton's method tries `point + step` next. The loss falls along `step` at the rate `descent`."""

    point: Float[Array, " width"]
    step: Float[Array, " width"]
    descent: Float[Array, ""]
    inverse_hessian: Float[Array, "width width"]
    trials: Int[Array, ""]
    converged: Bool[Array, ""]


def no_starts(width: int) -> Starts:
    return Starts(jnp.full((2, width), EMPTY), jnp.zeros((2, width)), jnp.zeros((width, width)))


def joint_fit(
    problem: Problem, vertex: Vertex, starts: Starts, regressors: Array, extremes: Float[Array, "2"]
) -> tuple[Vertex, Starts, tuple[Array, Array, Array]]:
    """What the next fit starts from, and this one's VaR coefficients, ES coefficients and status."""
    lowest, highest = extremes
    last = _alternate(problem, vertex, starts, regressors, lowest, highest)
    var = last.vertex.coefficients
    es = jnp.where(lowest < highest, last.es + highest * _intercept(len(var)), var)
    return last.vertex, last.starts, (var, es, vertex_status(last.vertex, last.settled & last.sound, regressors))


def _alternate(
    problem: Problem, vertex: Vertex, starts: Starts, regressors: Array, lowest: Array, highest: Array
) -> _Round:
    # A constant ES is always feasible, and gives the first round equal weights.
    flat = jnp.where(lowest < highest, lowest - highest, -1) * _intercept(len(vertex.basis))

    def play(state: _Round) -> _Round:
        kind, starts = jnp.minimum(state.number, 1), state.starts
        # Where the windows share no rows, this window's first round is a better start than the last one's second.
        basis = at(starts.basis, kind)
        basis = jnp.where((kind == 1) & ~problem.holds(basis).any(), state.vertex.basis, basis)
        weighted = problem._replace(reweigh=lambda x: -1 / fitted(x, state.es))
        vertex, reached = optimum(weighted, state.vertex._replace(basis=basis, stale=jnp.array(True)), regressors)
        repeats = (kind == 1) & (vertex.basis[:, None] == state.vertex.basis).any(axis=1).all()
        settled = repeats | (lowest == highest)

        def refit(found: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            warm = state.es + jnp.where(state.number < 2, at(starts.change, kind), 0)
            return _best_es(problem, vertex, highest, warm, flat, found[1])

        es, inverse_hessian, converged = when(~settled, refit, (state.es, starts.inverse_hessian, jnp.array(True)))
        change = jnp.where(state.number < 2, es - state.es, at(starts.change, kind) + es - state.es) * converged
        starts = Starts(put(starts.basis, kind, vertex.basis), put(starts.change, kind, change), inverse_hessian)
        return _Round(state.number + 1, vertex, es, starts, settled, reached & converged)

    first = _Round(jnp.array(0), vertex, flat, starts, jnp.array(False), jnp.array(True))
    return lax.while_loop(lambda state: ~state.settled & state.sound & (state.number < MOST_ROUNDS), play, first)


def _best_es(
    problem: Problem, vertex: Vertex, highest: Array, warm: Array, cold: Array, inverse_hessian: Array
) -> tuple[Array, Array, Array]:
    """The ES coefficients given the VaR, by Newton's method. A Hessian is kept for as long as it serves."""
    active = vertex.basis != EMPTY
    size = problem.stop - problem.start

    def terms(number: Array, es: Array) -> tuple[Array, Array, Array]:
        """A block's weights, 1 / e and a / e."""
        rows = problem.block(number)
        var = fitted(rows.x, vertex.coefficients)
        target = var - highest - jnp.where(rows.y < var, var - rows.y, 0) * (1 / problem.level)
        reciprocal = 1 / fitted(rows.x, es)
        return rows.weight, reciprocal, target * reciprocal

    def gradient(es: Array) -> Array:
        """NaN where some row's ES is not below the maximum."""

        def slopes(number: Array) -> Array:
            weight, reciprocal, ratio = terms(number, es)
            slope = jnp.where(reciprocal < 0, (1 - ratio) * reciprocal, jnp.nan)
            return jnp.where(weight > 0, weight * slope, 0)

        return problem.moments(slopes) * active / size

    def fresh_inverse(es: Array) -> Array:
        def add(number: Array, total: Array) -> Array:
            x, (weight, reciprocal, ratio) = at(problem.rows.x, number), terms(number, es)
            curvature = jnp.where(weight > 0, weight * jnp.maximum(2 * ratio - 1, LEAST_CURVATURE) * reciprocal**2, 0)
            return lax.fori_loop(0, len(es), lambda j, h: put(h, j, at(h, j) + x @ (at(x, j) * curvature)), total)

        hessian = problem.over_blocks(add, jnp.zeros_like(inverse_hessian)) / size
        return inverted(jnp.where(active & active[:, None], hessian, jnp.eye(len(es))))

    def improve(search: _Search) -> _Search:
        trial = search.point + search.step
        slope = gradient(trial)
        # The mean of the slopes at a step's ends stands in for the change in the loss, which would cost logarithms.
        accepted = slope @ search.step < 0.8 * search.descent
        decrement = slope @ search.inverse_hessian @ slope
        slow = ~((decrement > 0) & (decrement < 0.003 * search.descent)) | (search.trials == WARM_STEPS)
        inverse = when(accepted & slow, lambda _: fresh_inverse(trial), search.inverse_hessian)
        step = -(inverse @ slope) * active
        descent = -slope @ step
        converged = accepted & (descent < TOLERANCE**2)
        # A warm start that leads nowhere is given up, so that it has no say in the outcome.
        restart = (search.trials + 1 == WARM_STEPS) & ~converged
        return _Search(
            jnp.where(restart, cold, jnp.where(accepted, trial, search.point)),
            jnp.where(restart, 0, jnp.where(accepted, step, search.step / 2)),
            jnp.where(restart, jnp.inf, jnp.where(accepted, descent, search.descent / 2)),
            inverse,
            search.trials + 1,
            converged,
        )

    first = _Search(cold, warm * active - cold, jnp.array(jnp.inf), inverse_hessian, jnp.array(0), jnp.array(False))
    last = lax.while_loop(lambda search: ~search.converged & (search.trials < MOST_STEPS), improve, first)
    return jnp.where(last.converged, last.point + last.step, last.point), last.inverse_hessian, last.converged


def _intercept(width: int) -> Array:
    return jnp.eye(width)[0]
