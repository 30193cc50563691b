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

from volkernels.tail_design import BLOCK, Rows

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
    caps: Float[Array, "2 width"]
    level: Float[Array, ""]
    reweigh: Callable[[Array], Any] = lambda x: 1.0
    """A factor on the rows' own weights, from their regressors."""

    def holds(self, row: Array) -> Array:
        return (self.start <= row) & (row < self.stop)

    def block(self, number: Array) -> Rows:
        """A block of rows, capped, with no weight on those outside the window."""
        return self._prepared(jax.tree.map(lambda field: at(field, number), self.rows), number * BLOCK + _lanes())

    def row(self, row: Array) -> Rows:
        """One row, capped, whether or not the window holds it."""
        number, lane = _place(row)

        def cut(field: Array) -> Array:
            corner = (number, *(0 * lane for _ in field.shape[1:-1]), lane)
            return lax.dynamic_slice(field, corner, (1, *field.shape[1:-1], 1), allow_negative_indices=False)[0]

        return jax.tree.map(lambda field: field[..., 0], self._prepared(jax.tree.map(cut, self.rows), self.start))

    def over_blocks(self, step: Callable[[Array, T], T], initial: T) -> T:
        return lax.fori_loop(_place(self.start)[0], _place(self.stop - 1)[0] + 1, step, initial)

    def _prepared(self, rows: Rows, positions: Array) -> Rows:
        floor, ceiling = self.caps[:, :, None]
        x = jnp.where(rows.x < ceiling, rows.x, ceiling)
        x = jnp.where(x > floor, x, floor)
        return rows._replace(x=x, weight=jnp.where(self.holds(positions), rows.weight * self.reweigh(x), 0))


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
    """1 above the plane, -1 below it, and 0 in the basis or without weight."""
    pull: Float[Array, " width"]
    """Minus the gradient of the loss of the rows that have a side."""
    stale: Bool[Array, ""]
    """Whether all but the basis is out of date."""


def at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def when(condition: Array, change: Callable[[T], T], state: T) -> T:
    """`change(state)` if `condition` holds. Unlike `lax.cond`, a loop of one turn updates large arrays in place."""
    return lax.while_loop(lambda pair: pair[0], lambda pair: (False, change(pair[1])), (condition, state))[1]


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


def empty_vertex(rows: Rows) -> Vertex:
    width = rows.x.shape[1]
    zeros = jnp.zeros(width)
    basis, slopes = jnp.full(width, EMPTY), jnp.zeros((2, width))
    return Vertex(basis, jnp.eye(width), zeros, zeros, slopes, jnp.zeros_like(rows.y), zeros, jnp.array(True))


def slid(problem: Problem, vertex: Vertex, old_start: Array, old_stop: Array) -> Vertex:
    """The vertex without the rows that the window has left behind, and with those that it has reached."""

    def drop(row: Array, pull: Array) -> Array:
        side = lax.dynamic_slice(vertex.side, _place(row), (1, 1), allow_negative_indices=False)[0, 0]
        return pull - problem.row(row).x * _force(problem, problem.row(row), side)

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
        push = vertex.pull @ vertex.inverse
        descent = jnp.maximum(push - vertex.slopes[0], -push - vertex.slopes[1])
        return jnp.where(inside, descent, 0), ~inside & (untried | (vertex.basis != EMPTY))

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


def _pivot(problem: Problem, vertex: Vertex, slot: Array) -> tuple[Vertex, Array]:
    """Follow the slot's edge downhill. Also says whether the basis has lost its rank and must be rebuilt."""
    leaving, edge = at(vertex.basis, slot), at(vertex.inverse.T, slot)
    push = vertex.pull @ edge
    direction = jnp.where(push > 0, 1.0, -1.0)
    inside = problem.holds(leaving)
    slope = jnp.where(inside, at(jnp.where(push > 0, *vertex.slopes), slot), 0) - jnp.abs(push)
    edge *= direction
    negligible = jnp.where(leaving == EMPTY, REDUNDANCY, ROUNDING) * jnp.abs(edge).max()

    def nearest(number: Array, sides: Array) -> Array:
        """The distance to the first row of a block that the plane meets, with the row's lane in its last bits."""
        rows, side = problem.block(number), at(sides, number)
        speed = side * fitted(rows.x, edge)
        distance = jnp.abs((rows.jittered - fitted(rows.x, vertex.plane)) / speed)
        meets = problem.holds(number * BLOCK + _lanes()) & (speed > negligible * sum(map(jnp.abs, rows.x)))
        # Positive doubles are ordered as their bits are, so one integer minimum finds both the value and its place.
        return jnp.where(meets, lax.bitcast_convert_type(distance, jnp.int64) & -BLOCK | _lanes(), _FAR).min()

    def cross(state: tuple[Vertex, Array, Array, Array, Array]) -> tuple[Vertex, Array, Array, Array, Array]:
        vertex, distances, slope, row, _ = state
        own = problem.row(row)
        speed = own.x @ edge
        slope += own.weight * jnp.abs(speed)
        vertex = _moved(problem, vertex, row, jnp.sign(speed), jnp.where(slope < 0, -jnp.sign(speed), 0))

        def look_on(known: tuple[Array, Array]) -> tuple[Array, Array]:
            distances = put(known[0], _place(row)[0], nearest(_place(row)[0], vertex.side))
            return distances, _first_met(distances)

        distances, row = when(slope < 0, look_on, (distances, row))
        return vertex, distances, slope, row, (slope < 0) & (row != EMPTY)

    distances = jnp.full(len(vertex.side), _FAR)
    distances = problem.over_blocks(lambda number, known: put(known, number, nearest(number, vertex.side)), distances)
    first = _first_met(distances)
    vertex, _, _, entering, _ = lax.while_loop(
        lambda state: state[-1], cross, (vertex, distances, slope, first, first != EMPTY)
    )
    vertex = vertex._replace(basis=put(vertex.basis, slot, entering))
    vertex = when(inside, lambda vertex: _moved(problem, vertex, leaving, jnp.zeros(()), -direction), vertex)
    # An edge that meets no row is a collinearity. Only its last regressor may be left out, whatever the start.
    last = jnp.all((jnp.arange(len(edge)) <= slot) | (jnp.abs(edge) <= negligible))
    lost = (entering == EMPTY) & ~((leaving == EMPTY) & last)
    return vertex._replace(stale=(leaving == EMPTY) & (entering != EMPTY)), lost


def _first_met(distances: Array) -> Array:
    number = jnp.argmin(distances)
    return jnp.where(at(distances, number) < _FAR, number * BLOCK + _place(at(distances, number))[1], EMPTY)


def _moved(problem: Problem, vertex: Vertex, row: Array, old: Array, new: Array) -> Vertex:
    """One row changes side. The old side is given, since XLA copies an array that a step both reads and writes."""
    own = problem.row(row)
    return vertex._replace(
        side=lax.dynamic_update_slice(vertex.side, new[None, None], _place(row), allow_negative_indices=False),
        pull=vertex.pull + own.x * (_force(problem, own, new) - _force(problem, own, old)),
    )


def _factored(problem: Problem, vertex: Vertex) -> Vertex:
    """All that follows from the basis rows alone, computed afresh so that no rounding error outlives a pivot."""
    filled = vertex.basis != EMPTY
    rows = jax.vmap(problem.row)(jnp.maximum(vertex.basis, 0))
    inverse = inverted(jnp.where(filled[:, None], rows.x, jnp.eye(len(filled))))
    level = problem.level - rows.tilt
    return vertex._replace(
        inverse=inverse,
        plane=inverse @ jnp.where(filled, rows.jittered, 0),
        coefficients=jnp.where(filled, inverse @ jnp.where(filled, rows.y, 0), 0),
        slopes=rows.weight * jnp.stack([1 - level, level]),
    )


def _with_sides(problem: Problem, vertex: Vertex) -> Vertex:
    def add(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = problem.block(number)
        outside_basis = jnp.ones(BLOCK, bool)
        for row in vertex.basis:
            outside_basis &= _lanes() != row - number * BLOCK
        side = jnp.where(outside_basis, _side(rows, vertex.plane), 0)
        return put(state[0], number, side), state[1] + rows.x @ _force(problem, rows, side)

    sides, pull = problem.over_blocks(add, (vertex.side, jnp.zeros_like(vertex.pull)))
    return vertex._replace(side=sides, pull=pull)


def _side(rows: Rows, plane: Array) -> Array:
    return jnp.where(rows.weight > 0, jnp.where(rows.jittered < fitted(rows.x, plane), -1.0, 1.0), 0)


def _force(problem: Problem, rows: Rows, side: Array) -> Array:
    """The derivative of the rows' pinball loss in their residuals."""
    return jnp.where(side == 0, 0, rows.weight * (problem.level - rows.tilt - jnp.where(side < 0, 1.0, 0.0)))


def _place(row: Array) -> tuple[Array, Array]:
    return row >> (BLOCK.bit_length() - 1), row & (BLOCK - 1)


def _lanes() -> Array:
    return jnp.arange(BLOCK)
