"""One joint regression of VaR and ES, traced inside kernels (Dimitriadis and Bayer 2019).

With v and e the fitted VaR and ES, less the window's largest return, a row's FZ0 loss is a / e + log(-e) - 1, where
a = v - max(v - y, 0) / level. Given e, that is a quantile regression with the weights 1 / |e|, which the simplex solves
exactly. Given v, it is smooth in e. The two steps alternate until the VaR's basis repeats.

The loss is not convex, and its local minima lie close together. So each window sets out from its own plain quantile
regression, and the previous window only supplies the starts of steps whose solutions do not depend on them.

Reading the rows is what takes the time. One pass over them serves both steps, and an ES that only leads to the next
VaR is refined no further than it takes to be sure of that VaR's basis. Each round starts from the same round of the
previous window, and most then take one pass and no pivot.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from volkernels.core.loops import at, put
from volkernels.regression.simplex import (
    EMPTY,
    Problem,
    Vertex,
    empty_vertex,
    fitted,
    force,
    inverted,
    margin,
    optimum,
    reweighed,
    slid,
    vertex_status,
    when,
)
from volkernels.regression.tail_design import Rows

MOST_ROUNDS = 20
WARM_STEPS = 20
MOST_STEPS = 80
TOLERANCE = 1e-7
"""The relative change in a typical row's ES below which Newton's method takes its last step."""
LEAST_CURVATURE = 0.1
_KEPT_ROUNDS = 5
_KEPT_FIELDS = ("basis", "inverse", "plane", "coefficients", "slopes", "pull")
_WIDEST_MARGIN = 0.1  # a basis seldom has more, so until the ES is this close the simplex is not asked
_MOST_FORESEEN = 64  # with more rows come and gone, their effects no longer add up


class Memory(NamedTuple):
    """What one fit leaves to the next. Rounds beyond those that are kept share one more place."""

    vertex: Vertex
    """The vertex in use, which holds the sides of all."""
    vertices: dict[str, Array]
    """The other fields of each round's vertex."""
    es: Float[Array, "rounds width"]
    """The ES coefficients that gave each round its weights. The first round has none."""
    inverse_hessian: Float[Array, "width width"]
    rounds: Int[Array, ""]
    """How many of these can serve as starts."""


class Move(NamedTuple):
    """How a window follows from the one before it."""

    old_start: Int[Array, ""]
    old_stop: Int[Array, ""]
    slides: Bool[Array, ""]
    """As in `Design`."""
    apart: Bool[Array, ""]
    """Whether the two have too little in common for the later rounds of one to start those of the other."""


class _Search(NamedTuple):
    """Newton's method for the ES less the maximum. It tries `point + step` next, and the loss falls along `step` at
    the rate `descent`, which is also the step's squared relative size."""

    point: Float[Array, " width"]
    gradient: Float[Array, " width"]
    step: Float[Array, " width"]
    descent: Float[Array, ""]
    inverse_hessian: Float[Array, "width width"]
    trials: Int[Array, ""]
    accepted: Bool[Array, ""]

    @property
    def converged(self) -> Array:
        return self.accepted & (self.descent < TOLERANCE**2)


class _Turn(NamedTuple):
    search: _Search
    vertex: Vertex
    sure: Bool[Array, ""]
    """Whether the vertex is the best however the search goes on."""
    repeats: Bool[Array, ""]
    sound: Bool[Array, ""]

    @property
    def done(self) -> Array:
        """Only the last round's ES is wanted for its own sake."""
        return self.sure & (~self.repeats | self.search.converged)


class _Round(NamedTuple):
    number: Int[Array, ""]
    memory: Memory
    """Its vertex is that of the round before."""
    drift: Float[Array, " width"]
    """How far the round before ended from the ES that was foreseen for it."""
    es: Float[Array, " width"]
    settled: Bool[Array, ""]
    sound: Bool[Array, ""]


def no_memory(rows: Rows) -> Memory:
    places, width, vertex = _KEPT_ROUNDS + 1, rows.x.shape[1], empty_vertex(rows, _KEPT_ROUNDS + 1)
    vertices = {name: jnp.stack([getattr(vertex, name)] * places) for name in _KEPT_FIELDS}
    return Memory(vertex, vertices, jnp.full((places, width), jnp.nan), jnp.zeros((width, width)), jnp.array(0))


def joint_fit(
    problem: Problem, memory: Memory, move: Move, regressors: Array, extremes: Float[Array, "2"]
) -> tuple[Memory, tuple[Array, Array, Array]]:
    """What the next fit starts from, and this one's VaR coefficients, ES coefficients and status."""
    lowest, highest = extremes
    intercept = jnp.eye(len(memory.vertex.basis))[0]
    memory = _foreseen(problem, memory, move, highest)
    old = jnp.where(move.apart, problem.start, move.old_start), jnp.where(move.apart, problem.stop, move.old_stop)
    known = jnp.where(move.apart, 0, jnp.minimum(memory.rounds, _KEPT_ROUNDS))

    def play(state: _Round) -> _Round:
        number, memory, var = state.number, state.memory, state.memory.vertex
        place, plain, kept = jnp.minimum(number, _KEPT_ROUNDS), number == 0, number < known
        # A round that was not kept goes on from the one before it. If the fits are apart, it does so in its place.
        source = jnp.where(plain | kept, place, jnp.minimum(number - 1, _KEPT_ROUNDS))
        vertex = var._replace(
            **{name: at(field, source) for name, field in memory.vertices.items()},
            stale=~(kept & move.slides) & (plain | ~move.apart),
            offset=jnp.where(move.apart, 0, place * len(problem.rows.y)),
        )
        vertex = slid(problem, vertex, *old)

        # A constant ES is always feasible, and gives the rows equal weights.
        flat, foreseen = jnp.where(plain, -1, lowest - highest) * intercept, at(memory.es, place)
        warm = jnp.where(kept | (number == 1), foreseen + state.drift, state.es) - highest * intercept
        step = jnp.where(plain | ~jnp.isfinite(warm), 0, warm * (var.basis != EMPTY) - flat)
        search = _Search(
            flat, 0 * flat, step, jnp.array(jnp.inf), memory.inverse_hessian, jnp.array(0), jnp.array(False)
        )
        search, vertex, _, repeats, sound = _both_steps(problem, search, vertex, var, plain, regressors, highest, flat)

        es = search.point + jnp.where(sound, search.step, 0) + highest * intercept
        vertices = {name: put(field, place, getattr(vertex, name)) for name, field in memory.vertices.items()}
        settled = jnp.where(plain, lowest == highest, repeats)
        vertex = vertex._replace(coefficients=jnp.where(sound | plain, vertex.coefficients, var.coefficients))
        starts = put(memory.es, place, jnp.where(sound & ~plain, es, jnp.nan))
        memory = Memory(vertex, vertices, starts, search.inverse_hessian, (number + sound) * ~move.apart)
        return _Round(number + 1, memory, jnp.where(kept & ~plain, es - foreseen, 0), es, settled, sound)

    first = _Round(jnp.array(0), memory, 0 * intercept, intercept, jnp.array(False), jnp.array(True))
    last = lax.while_loop(lambda state: ~state.settled & state.sound & (state.number < MOST_ROUNDS), play, first)
    var, status = last.memory.vertex, vertex_status(last.memory.vertex, last.settled & last.sound, regressors)
    return last.memory, (var.coefficients, jnp.where(lowest < highest, last.es, var.coefficients), status)


def _foreseen(problem: Problem, memory: Memory, move: Move, highest: Array) -> Memory:
    """Every round's ES after a Newton step for each row that the window has gained or lost, which takes no pass."""
    gained, lost = problem.stop - move.old_stop, problem.start - move.old_start
    var = jnp.roll(memory.vertices["coefficients"], 1, axis=0)

    def amend(count: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        es, inverse = state
        row = problem.row(jnp.where(count < gained, move.old_stop + count, move.old_start + count - gained))
        weight = jnp.where(count < gained, row.weight, -row.weight) / (problem.stop - problem.start)
        slope, curvature = _derivatives(problem, row.y, var @ row.x, 1 / (es @ row.x - highest), highest)
        curvature, direction = weight * curvature[1], inverse @ row.x
        shrunk = direction / jnp.maximum(1 + curvature * (row.x @ direction), 0.25)
        return es - weight * slope[:, None] * shrunk, inverse - curvature * direction[:, None] * shrunk

    near = ~move.apart & (memory.rounds > 1) & (gained >= 0) & (lost >= 0) & (gained + lost <= _MOST_FORESEEN)
    es, inverse = lax.fori_loop(0, jnp.where(near, gained + lost, 0), amend, (memory.es, memory.inverse_hessian))
    return memory._replace(es=es, inverse_hessian=inverse)


def _both_steps(
    problem: Problem,
    search: _Search,
    vertex: Vertex,
    var: Vertex,
    plain: Array,
    regressors: Array,
    highest: Array,
    flat: Array,
) -> _Turn:
    """The ES given `var`, and the best vertex under its weights. If `plain`, there is no ES."""

    def turn(state: _Turn) -> _Turn:
        before, trial = state.search, state.search.point + state.search.step
        weighted = problem._replace(reweigh=lambda x: -1 / fitted(x, trial))

        def improve(pair: tuple[_Search, Vertex]) -> tuple[_Search, Vertex]:
            search, vertex = pair
            gradient, pull = _gradient_and_pull(problem, trial, var, vertex, highest)
            return _newton(problem, search, gradient, var, highest, flat), vertex._replace(pull=pull)

        search, vertex = when(~plain, improve, (before, state.vertex))

        def ask(state: _Turn) -> _Turn:
            vertex, reached = optimum(weighted, reweighed(weighted, state.vertex), regressors)
            sure = plain | (margin(vertex) > doubt) | before.converged
            return state._replace(vertex=vertex, sure=sure, repeats=_same_basis(vertex, var) & ~plain, sound=reached)

        # The weights' error moves the pull along an edge by far less than this, in units of its row's weight.
        doubt = (problem.stop - problem.start) * jnp.sqrt(search.descent)
        close = plain | search.converged | (search.accepted & (doubt < _WIDEST_MARGIN))
        state = when(close & ~state.sure, ask, state._replace(vertex=vertex))._replace(search=search)
        return state._replace(sound=state.sound & (state.done | (search.trials < MOST_STEPS)))

    first = _Turn(search, vertex, jnp.array(False), jnp.array(False), jnp.array(True))
    return lax.while_loop(lambda state: ~state.done & state.sound, turn, first)


def _same_basis(one: Vertex, other: Vertex) -> Array:
    return (one.basis[:, None] == other.basis).any(axis=1).all()


def _reciprocal(rows: Rows, es: Array) -> Array:
    """1 / e, and zero for a row that does not count, so that no later step need mask it."""
    return 1 / jnp.where(rows.weight != 0, es, -jnp.inf)


def _derivatives(problem: Problem, y: Array, var: Array, reciprocal: Array, highest: Array) -> tuple[Array, Array]:
    """The slope of rows' losses in e, which is NaN where e is not negative, and their curvature."""
    ratio = (var - highest - jnp.where(y < var, var - y, 0) * (1 / problem.level)) * reciprocal
    slope = jnp.where(reciprocal <= 0, (1 - ratio) * reciprocal, jnp.nan)
    return slope, jnp.maximum(2 * ratio - 1, LEAST_CURVATURE) * reciprocal**2


def _gradient_and_pull(problem: Problem, es: Array, var: Vertex, vertex: Vertex, highest: Array) -> tuple[Array, Array]:
    """The mean loss's gradient in `es` given `var`, and the pull on `vertex` given `es`."""

    def add(number: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        x, rows = at(problem.rows.x, number), problem.block(number)
        reciprocal = _reciprocal(rows, es @ x)
        rows = rows._replace(weight=at(problem.rows.weight, number + problem.offset))
        slope = _derivatives(problem, rows.y, var.coefficients @ x, reciprocal, highest)[0] * rows.weight
        pull = force(problem, rows, at(vertex.side, number + vertex.offset)) * reciprocal
        return totals[0] + x @ slope, totals[1] - x @ pull

    gradient, pull = problem.over_blocks(add, (jnp.zeros_like(es), jnp.zeros_like(es)))
    return gradient * (var.basis != EMPTY) / (problem.stop - problem.start), pull


def _newton(problem: Problem, search: _Search, gradient: Array, var: Vertex, highest: Array, cold: Array) -> _Search:
    """The search after its trial, where the loss has this `gradient`. A Hessian is kept for as long as it serves."""
    trial, active = search.point + search.step, var.basis != EMPTY

    def add(number: Array, total: Array) -> Array:
        x, rows = at(problem.rows.x, number), problem.block(number)
        curvature = _derivatives(problem, rows.y, var.coefficients @ x, _reciprocal(rows, trial @ x), highest)[1]
        curvature *= rows.weight
        return lax.fori_loop(0, len(trial), lambda j, h: put(h, j, at(h, j) + x @ (at(x, j) * curvature)), total)

    def fresh_inverse(stale: Array) -> Array:
        hessian = problem.over_blocks(add, jnp.zeros_like(stale)) / (problem.stop - problem.start)
        return inverted(jnp.where(active & active[:, None], hessian, jnp.eye(len(trial))))

    # The mean of the slopes at a step's ends stands in for the change in the loss, which would cost logarithms.
    accepted = gradient @ search.step < 0.8 * jnp.maximum(search.descent, TOLERANCE**2)
    decrement = gradient @ (search.inverse_hessian @ gradient)
    # Far from the minimum, a step falls short with the best of Hessians.
    slowest = jnp.where(search.descent > 1e-8, 0.05, 0.003) * search.descent
    slow = ~((decrement > 0) & (decrement < slowest)) | (search.trials == WARM_STEPS)
    change = gradient - search.gradient
    learns = accepted & (search.descent < 1) & (search.descent > TOLERANCE**2) & (change @ search.step > 0)
    inverse = when(learns, lambda old: _learnt(old, search.step, change), search.inverse_hessian)
    inverse = when(accepted & slow, fresh_inverse, inverse)
    step = -(inverse @ gradient) * active
    descent = jnp.abs(gradient @ step)
    # A warm start that leads nowhere is given up, so that it has no say in the outcome.
    restart = (search.trials + 1 == WARM_STEPS) & ~(accepted & (descent < TOLERANCE**2))
    return _Search(
        jnp.where(restart, cold, jnp.where(accepted, trial, search.point)),
        jnp.where(accepted, gradient, search.gradient),
        jnp.where(restart, 0, jnp.where(accepted, step, search.step / 2)),
        jnp.where(restart, jnp.inf, jnp.where(accepted, descent, search.descent / 2)),
        inverse,
        search.trials + 1,
        accepted & ~restart,
    )


def _learnt(inverse: Array, step: Array, change: Array) -> Array:
    """The inverse Hessian after the BFGS update for a `change` in the gradient over `step`."""
    mapped, share = inverse @ change, step / (step @ change)
    across = step + (change @ mapped) * share - mapped
    return inverse + share[:, None] * across - mapped[:, None] * share
