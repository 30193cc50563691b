"""The simplex method for one weighted quantile regression (Barrodale and Roberts 1973; Koenker and d'Orey 1987).

A vertex is a plane through as many rows as there are regressors: its basis. A pivot lets go of one of them and tilts
the plane for as long as the loss falls, which ends at the row that takes its place. Any basis can be the start. A
slot may also hold a row from outside the window, or be empty, which pins the coefficient of that number to zero;
both kinds are pivoted out first, and a slot that stays empty marks a redundant regressor.

These functions are traced inside kernels. They read rows a block at a time, so that no shape depends on the window.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from volkernels.core.loops import at, put
from volkernels.core.status import Status
from volkernels.regression.tail_design import BLOCK, Rows

EMPTY = -1
MOST_PIVOTS = 2000
ROUNDING = 1e-11
"""Below this share of its terms' size, a row's movement along an edge is rounding error."""
REDUNDANCY = 1e-8
"""A regressor is left out when those before it explain it to within this share."""
SINGULAR = 1e13
_FAR = 0x7FF0_0000_0000_0000  # the bits of infinity

T = TypeVar("T")


class Problem(NamedTuple):
    """One window's regression."""

    rows: Rows
    start: Int[Array, ""]
    stop: Int[Array, ""]
    level: Float[Array, ""]
    reweigh: Callable[[Any], Any] = lambda x: 1.0
    """A factor on the rows' own weights, from their regressors."""
    offset: Int[Array, ""] | int = 0
    """The block of `rows.weight` at which this problem's weights begin. Resamples lay theirs end to end."""

    def holds(self, row: Array) -> Array:
        return (self.start <= row) & (row < self.stop)

    def block(self, number: Array) -> Rows:
        """A block of rows, with no weight on those outside the window.

        `x` is a list of columns, each read where it lies: XLA would copy a block that is sliced whole.
        """
        columns = range(self.rows.x.shape[1])
        x = [
            lax.dynamic_slice(self.rows.x, (number, j, 0), (1, 1, BLOCK), allow_negative_indices=False) for j in columns
        ]
        x = [column.ravel() for column in x]
        y, jittered, tilt = (at(field, number) for field in (self.rows.y, self.rows.jittered, self.rows.tilt))
        weight = at(self.rows.weight, number + self.offset) * self.reweigh(x)
        return Rows(x, y, jittered, jnp.where(self.holds(_positions(number)), weight, 0), tilt)

    def row(self, row: Array) -> Rows:
        """One row, whether or not the window holds it."""
        x, y, jittered, tilt = (_entry(field, row) for field in (*self.rows[:3], self.rows.tilt))
        return Rows(x, y, jittered, _entry(self.rows.weight, row + BLOCK * self.offset) * self.reweigh(x), tilt)

    def over_blocks(self, step: Callable[[Array, T], T], initial: T) -> T:
        return lax.fori_loop(_place(self.start)[0], _place(self.stop - 1)[0] + 1, step, initial)

    def moments(self, factors: Callable[[Array], Array]) -> Float[Array, " width"]:
        """The sum of the rows' regressors, each row times its entry in `factors(number)` for its block."""

        def add(number: Array, total: Array) -> Array:
            return total + at(self.rows.x, number) @ factors(number)

        return self.over_blocks(add, jnp.zeros(self.rows.x.shape[1]))


class Vertex(NamedTuple):
    basis: Int[Array, " width"]
    inverse: Float[Array, "width width"]
    """Its columns are the edges: each moves the plane by one at its own slot's row, and not at the others."""
    plane: Float[Array, " width"]
    """The coefficients through the basis rows' jittered targets, which decide the sides."""
    coefficients: Float[Array, " width"]
    slopes: Float[Array, "2 width"]
    """What each slot's own row adds to the loss as the plane rises above it, and as it falls below."""
    side: Float[Array, "blocks block"]
    """Positive above the plane, negative below it, and 0 in the basis or without weight. See `_unit` for its size."""
    pull: Float[Array, " width"]
    """Minus the gradient of the loss of the rows that have a side."""
    stale: Bool[Array, ""]
    """Whether all but the basis is out of date."""
    distances: Int[Array, "blocks block"]
    """Room for a pivot's line search, kept so that it is not allocated for each one."""
    offset: Int[Array, ""]
    """The block of `side` at which this vertex's sides begin. Vertices that take turns lay theirs end to end."""


def when(condition: Array, change: Callable[[T], T], state: T) -> T:
    """`change(state)` if `condition` holds. Unlike `lax.cond`, a loop of one turn updates large arrays in place."""
    return lax.while_loop(lambda pair: pair[0], lambda pair: (jnp.array(False), change(pair[1])), (condition, state))[1]


def fitted(x: Array, coefficients: Array) -> Array:
    """`coefficients @ x`, spelt out so that it joins the loop over the block's rows."""
    return sum((x[j] * coefficients[j] for j in range(1, len(x))), x[0] * coefficients[0])


def inverted(matrix: Float[Array, "width width"]) -> Float[Array, "width width"]:
    """Gauss-Jordan elimination with partial pivoting, as a fused loop cannot call LAPACK."""
    order = jnp.arange(len(matrix))

    def eliminate(column: Array, table: Array) -> Array:
        entries = lax.dynamic_index_in_dim(table, column, 1, keepdims=False, allow_negative_indices=False)
        best = jnp.argmax(jnp.where(order >= column, jnp.abs(entries), -1))
        pivot_row = at(table, best) / at(entries, best)
        table = put(table, best, at(table, column))
        entries = put(entries, best, at(entries, column))
        return put(table - entries[:, None] * pivot_row, column, pivot_row)

    return lax.fori_loop(0, len(matrix), eliminate, jnp.hstack([matrix, jnp.eye(len(matrix))]))[:, len(matrix) :]


def empty_vertex(rows: Rows, turns: int = 1) -> Vertex:
    """With room for the sides of `turns` vertices."""
    width = rows.x.shape[1]
    zeros = jnp.zeros(width)
    basis, slopes = jnp.full(width, EMPTY), jnp.zeros((2, width))
    side, distances = jnp.zeros((turns * len(rows.y), BLOCK)), jnp.zeros(rows.y.shape, int)
    return Vertex(basis, jnp.eye(width), zeros, zeros, slopes, side, zeros, jnp.array(True), distances, jnp.array(0))


def capped(problem: Problem, x: Array, caps: Float[Array, "2 width"], renew: Array) -> Problem:
    """The problem on `x`, a working copy of its regressors, in which the window's blocks are capped anew on demand."""
    floor, ceiling = caps[:, :, None]

    def cap(number: Array, x: Array) -> Array:
        block = at(problem.rows.x, number)
        return put(x, number, jnp.where(block > ceiling, ceiling, jnp.where(block < floor, floor, block)))

    return problem._replace(rows=problem.rows._replace(x=when(renew, lambda x: problem.over_blocks(cap, x), x)))


def slid(problem: Problem, vertex: Vertex, old_start: Array, old_stop: Array) -> Vertex:
    """The vertex without the rows that the window has left behind, and with those that it has reached."""
    old_start = jnp.where(vertex.stale, problem.start, old_start)
    old_stop = jnp.where(vertex.stale, problem.stop, old_stop)

    def drop(row: Array, pull: Array) -> Array:
        own = problem.row(row)
        return pull - own.x * force(problem, own, _entry(vertex.side, row + BLOCK * vertex.offset))

    def add(row: Array, vertex: Vertex) -> Vertex:
        return _moved(problem, vertex, row, jnp.zeros(()), _side(problem.row(row), vertex.plane))

    vertex = vertex._replace(pull=lax.fori_loop(old_start, problem.start, drop, vertex.pull))
    return lax.fori_loop(old_stop, problem.stop, add, vertex)


def optimum(problem: Problem, vertex: Vertex, regressors: Array) -> tuple[Vertex, Bool[Array, ""]]:
    """The best vertex, and whether it was reached. Columns beyond `regressors` are padding."""
    slots = jnp.arange(len(vertex.basis))
    untried = slots < regressors

    def descents(vertex: Vertex, untried: Array) -> tuple[Array, Array]:
        """The rate at which the loss falls along each slot's better direction, and which slots must be vacated."""
        inside = problem.holds(vertex.basis) & (vertex.slopes[0] > 0)
        return jnp.where(inside, _descents(vertex), 0), ~inside & (untried | (vertex.basis != EMPTY))

    def unfinished(state: tuple[Vertex, Array, Array]) -> Array:
        vertex, untried, steps = state
        descent, forced = descents(vertex, untried)
        return (vertex.stale | jnp.any(forced | (descent > 1e-13 * vertex.slopes[0]))) & (steps < MOST_PIVOTS)

    def step(state: tuple[Vertex, Array, Array]) -> tuple[Vertex, Array, Array]:
        vertex, untried, steps = state
        descent, forced = descents(vertex, untried)
        slot = jnp.argmax(jnp.where(forced, jnp.inf, descent))
        untried &= vertex.stale | (slots != slot)
        vertex, lost = when(~vertex.stale, lambda pair: _pivot(problem, pair[0], slot), (vertex, jnp.array(False)))
        vertex = _factored(problem, vertex)
        lost |= ~jnp.all(jnp.abs(vertex.inverse) < SINGULAR)
        vertex = when(vertex.stale & ~lost, lambda vertex: _with_sides(problem, vertex), vertex)
        vertex = vertex._replace(basis=jnp.where(lost, EMPTY, vertex.basis), stale=lost)
        return vertex, jnp.where(lost, slots < regressors, untried), steps + 1

    vertex, _, steps = lax.while_loop(unfinished, step, (vertex, untried, jnp.array(0)))
    return vertex, steps < MOST_PIVOTS


def reweighed(problem: Problem, vertex: Vertex) -> Vertex:
    """The vertex with its slopes under the problem's weights. Its pull is left to the caller."""
    return vertex._replace(slopes=_slopes(problem, vertex, jax.vmap(problem.row)(jnp.maximum(vertex.basis, 0))))


def margin(vertex: Vertex) -> Array:
    """By how much the loss of an optimum rises along its flattest edge, in units of the weight of that edge's row."""
    return jnp.where(vertex.basis == EMPTY, jnp.inf, -_descents(vertex) / (vertex.slopes[0] + vertex.slopes[1])).min()


def _descents(vertex: Vertex) -> Array:
    push = vertex.pull @ vertex.inverse
    return jnp.maximum(push - vertex.slopes[0], -push - vertex.slopes[1])


def _slopes(problem: Problem, vertex: Vertex, rows: Rows) -> Array:
    level = problem.level - rows.tilt
    return jnp.where(problem.holds(vertex.basis), rows.weight, 0) * jnp.stack([1 - level, level])


def vertex_status(vertex: Vertex, converged: Array, regressors: Array) -> Array:
    collinear = jnp.sum(vertex.basis != EMPTY) < regressors
    return jnp.where(converged, jnp.where(collinear, Status.COLLINEAR, Status.OK), Status.NOT_CONVERGED)


def _pivot(problem: Problem, vertex: Vertex, slot: Array) -> tuple[Vertex, Array]:
    """Follow the slot's edge downhill. Also says whether the basis has lost its rank and must be rebuilt."""
    leaving, edge = at(vertex.basis, slot), at(vertex.inverse.T, slot)
    push = vertex.pull @ edge
    direction = jnp.where(push > 0, 1.0, -1.0)
    inside = problem.holds(leaving)
    slope = jnp.where(inside, at(jnp.where(push > 0, vertex.slopes[0], vertex.slopes[1]), slot), 0) - jnp.abs(push)
    edge *= direction
    negligible = jnp.where(leaving == EMPTY, REDUNDANCY, ROUNDING) * jnp.abs(edge).max()

    row_bits = vertex.distances.size - 1

    def measure(number: Array, distances: Array) -> Array:
        """How far along the edge the plane meets each row. Positive doubles are ordered as their bits are, so with
        the row's position in the last bits, one integer minimum finds both the nearest row and its place."""
        rows = problem.block(number)
        speed = fitted(rows.x, edge)
        distance = jnp.abs((rows.jittered - fitted(rows.x, vertex.plane)) / speed)
        meets = problem.holds(_positions(number)) & (at(vertex.side, number + vertex.offset) * speed > negligible)
        bits = lax.bitcast_convert_type(distance, jnp.int64) & ~row_bits | _positions(number)
        return put(distances, number, jnp.where(meets, bits, _FAR))

    distances = problem.over_blocks(measure, vertex.distances)
    by_lane = problem.over_blocks(
        lambda number, least: jnp.minimum(least, at(distances, number)), jnp.full(BLOCK, _FAR)
    )

    def cross(state: tuple[Vertex, Array, Array, Array]) -> tuple[Vertex, Array, Array, Array]:
        """Pass the nearest row, unless the loss stops falling there, and find the next one."""
        vertex, by_lane, slope, nearest = state
        row = nearest & row_bits
        own, lane = problem.row(row), _place(row)[1]
        speed = own.x @ edge
        slope += own.weight * jnp.abs(speed)
        vertex = _moved(problem, vertex, row, jnp.sign(speed), jnp.where(slope < 0, -jnp.sign(speed), 0))

        def further(number: Array, least: Array) -> Array:
            distance = _entry(distances, number * BLOCK + lane)
            return jnp.where((nearest < distance) & (distance < least), distance, least)

        by_lane = put(by_lane, lane, problem.over_blocks(further, jnp.array(_FAR)))
        return vertex, by_lane, slope, jnp.where(slope < 0, by_lane.min(), nearest)

    # A forced pivot may set out on level ground, and must still reach a row.
    initial = (vertex._replace(distances=distances), by_lane, jnp.minimum(slope, -1e-300), by_lane.min())
    vertex, _, _, nearest = lax.while_loop(lambda state: (state[2] < 0) & (state[3] < _FAR), cross, initial)
    entering = jnp.where(nearest < _FAR, nearest & row_bits, EMPTY)
    vertex = vertex._replace(basis=put(vertex.basis, slot, entering))
    vertex = when(inside, lambda vertex: _moved(problem, vertex, leaving, jnp.zeros(()), -direction), vertex)
    # An edge that meets no row is a collinearity. Only its last regressor may be left out, whatever the start.
    last = jnp.all((jnp.arange(len(edge)) <= slot) | (jnp.abs(edge) <= negligible))
    lost = (entering == EMPTY) & ~((leaving == EMPTY) & last)
    return vertex._replace(stale=(leaving == EMPTY) & (entering != EMPTY)), lost


def _moved(problem: Problem, vertex: Vertex, row: Array, old: Array, new: Array) -> Vertex:
    """One row changes side. The old side is given, since XLA copies an array that a step both reads and writes."""
    own = problem.row(row)
    side, place = new * _unit(own.x), _place(row + BLOCK * vertex.offset)
    return vertex._replace(
        side=lax.dynamic_update_slice(vertex.side, side[None, None], place, allow_negative_indices=False),
        pull=vertex.pull + own.x * (force(problem, own, new) - force(problem, own, old)),
    )


def _factored(problem: Problem, vertex: Vertex) -> Vertex:
    """All that follows from the basis rows alone, computed afresh so that no rounding error outlives a pivot."""
    filled = vertex.basis != EMPTY
    rows = jax.vmap(problem.row)(jnp.maximum(vertex.basis, 0))
    inverse = inverted(jnp.where(filled[:, None], rows.x, jnp.eye(len(filled))))
    return vertex._replace(
        inverse=inverse,
        plane=inverse @ jnp.where(filled, rows.jittered, 0),
        coefficients=jnp.where(filled, inverse @ jnp.where(filled, rows.y, 0), 0),
        slopes=_slopes(problem, vertex, rows),
    )


def _with_sides(problem: Problem, vertex: Vertex) -> Vertex:
    def classify(number: Array, sides: Array) -> Array:
        rows = problem._replace(reweigh=lambda x: 1.0).block(number)
        return put(sides, number + vertex.offset, _side(rows, vertex.plane) * _unit(rows.x))

    def clear(slot: Array, sides: Array) -> Array:
        row = at(vertex.basis, slot)
        place = _place(jnp.where(row == EMPTY, vertex.distances.size - 1, row) + BLOCK * vertex.offset)
        return lax.dynamic_update_slice(sides, jnp.zeros((1, 1)), place, allow_negative_indices=False)

    sides = lax.fori_loop(0, len(vertex.basis), clear, problem.over_blocks(classify, vertex.side))
    pull = problem.moments(lambda number: force(problem, problem.block(number), at(sides, number + vertex.offset)))
    return vertex._replace(side=sides, pull=pull)


def _unit(x: Array) -> Array:
    """One over a row's size. Sides are stored in this unit, so that one threshold on a row's movement fits all."""
    return 1 / sum(map(jnp.abs, x), jnp.array(ROUNDING))


def _side(rows: Rows, plane: Array) -> Array:
    return jnp.where(rows.weight != 0, jnp.where(rows.jittered < fitted(rows.x, plane), -1.0, 1.0), 0)


def force(problem: Problem, rows: Rows, side: Array) -> Array:
    """The derivative of the rows' pinball loss in their residuals."""
    return jnp.where(side == 0, 0, rows.weight * (problem.level - rows.tilt - jnp.where(side < 0, 1.0, 0.0)))


def _place(row: Array) -> tuple[Array, Array]:
    return row >> (BLOCK.bit_length() - 1), row & (BLOCK - 1)


def _entry(blocks: Array, row: Array) -> Array:
    number, lane = _place(row)
    inner = blocks.shape[1:-1]
    corner = (number, *(0 * lane for _ in inner), lane)
    return lax.dynamic_slice(blocks, corner, (1, *inner, 1), allow_negative_indices=False).reshape(inner)


def _positions(number: Array) -> Array:
    return number * BLOCK + jnp.arange(BLOCK)
