"""The compiled core of rolling least squares: each window's cross-products, and their solution.

`rows` holds the regressors, columns of zeros as padding, and the target last. Window i ends before row `window + i`.
Loops run for the `count` windows that exist, so padding costs memory but no time.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from volkernels.core.compiling import kernel
from volkernels.core.fusing import fused

REDUNDANT = 1e-13
"""A regressor is left out when those before it leave less than this share of its sum of squares unexplained."""

_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 2}  # 3 only takes longer to compile

Count = Int[Array, ""]
Flag = Bool[Array, ""]
Rows = Float[Array, "rows width"]


class Solutions(NamedTuple):
    """`solved` holds each window's coefficients, and its residual sum of squares in the target's place."""

    solved: Float[Array, "width windows"]
    weakest: Float[Array, " windows"]
    """The least unexplained share among the regressors kept. Rounding errors grow as its inverse."""
    rank: Float[Array, " windows"]


@kernel(static=["chunk"], options=_OPTIONS)
def solve_running(rows: Rows, regressors: Count, window: Count, count: Count, expanding: Flag, chunk: int) -> Solutions:
    """Unweighted fits at a cost that does not depend on the window.

    The rows are cut into blocks of one window's length, so that a window is the end of one block and the start of the
    next (van Herk 1992). Differences of running sums would cost the same, but keep the rounding error of every spike.
    Expanding windows are one sum in the rows' order, so that a fit does not depend on the first window's size.
    """

    def solve_all(rows: Rows, regressors: Count, window: Count, count: Count, expanding: Flag) -> Solutions:
        def outer(row: Count) -> Array:
            values = _at(rows, row)
            return values[:, None] * values

        def back(step: Count, state: tuple[Array, Array]) -> tuple[Array, Array]:
            row = jnp.where(expanding, step, blocks * window - 1 - step)
            total = jnp.where(lax.rem(step, window) == 0, 0, state[0]) + outer(row)
            return total, lax.dynamic_update_index_in_dim(state[1], total, row, 0)

        def forward(total: Array, fit: Count) -> tuple[Array, Array]:
            whole_block = jnp.where(expanding, fit, lax.rem(fit, window)) == 0
            total = jnp.where(whole_block, jnp.where(expanding, total, 0), total + outer(fit + window - 1))
            return total, total

        def solve_chunk(number: Count, state: tuple[Array, Solutions]) -> tuple[Array, Solutions]:
            first = number * chunk
            total, starts = lax.scan(forward, state[0], first + jnp.arange(chunk))
            products = starts + jnp.where(expanding, 0, lax.dynamic_slice_in_dim(ends, first, chunk))
            return total, _stored(state[1], _sweep(products.transpose(1, 2, 0), regressors), first)

        zero = jnp.zeros((rows.shape[1],) * 2)
        blocks = jnp.where(expanding, 1, -(-count // window))
        head, ends = lax.fori_loop(0, blocks * window, back, (zero, jnp.zeros((len(rows), *zero.shape))))
        solutions: Solutions = lax.fori_loop(0, -(-count // chunk), solve_chunk, (head, _unsolved(rows)))[1]
        return solutions

    return fused(solve_all)(rows, regressors, window, count, expanding)


@kernel(static=["chunk", "tile", "log"], options=_OPTIONS)
def solve_banded(
    rows: Rows,
    regressors: Count,
    window: Count,
    count: Count,
    expanding: Flag,
    pilot: Float[Array, "width windows"],
    floor: Float[Array, " windows"],
    chunk: int,
    tile: int,
    log: bool,
) -> Solutions:
    """Fits that weight a row by 1 / max(its value under the window's `pilot` coefficients, `floor`), or 1 / exp of it.

    The weights of all windows form a band, which multiplies the rows' products `chunk` windows by `tile` rows at a
    time, to stay in the cache. `tile` divides the number of rows. The target's own square is left out, since no
    coefficient needs it, so in place of the residual sum of squares stands minus the explained one.
    """
    width = rows.shape[1]
    left, right = (side[:-1] for side in np.triu_indices(width))
    place = np.zeros((width, width), int)
    place[left, right] = place[right, left] = np.arange(len(left))
    tiles = rows.reshape(-1, tile, width).transpose(0, 2, 1)
    row_products = tiles[:, left] * tiles[:, right]

    def solve_chunk(number: Count, solutions: Solutions) -> Solutions:
        first = number * chunk
        fits = first + jnp.arange(chunk)
        start, stop = jnp.where(expanding, 0, fits), fits + window
        coefficients, least = (lax.dynamic_slice_in_dim(values, first, chunk, -1) for values in (pilot, floor))

        def add_tile(step: Count, total: Array) -> Array:
            positions, values = step * tile + jnp.arange(tile)[:, None], _at(tiles, step)
            # Written out, this product fuses with the division, and the fitted values never reach memory.
            fitted = jnp.maximum(sum(values[k, :, None] * coefficients[k] for k in range(width - 1)), least)
            weights = jnp.where((positions >= start) & (positions < stop), jnp.exp(-fitted) if log else 1 / fitted, 0)
            return total + _at(row_products, step) @ weights

        reach = jnp.minimum(first + chunk, count) + window - 1
        total = lax.fori_loop(start[0] // tile, -(-reach // tile), add_tile, jnp.zeros((len(left), chunk)))
        return _stored(solutions, fused(_sweep)(total[place].at[-1, -1].set(0), regressors), first)

    solutions: Solutions = lax.fori_loop(0, -(-count // chunk), solve_chunk, _unsolved(rows))
    return solutions


def _sweep(products: Float[Array, "width width windows"], regressors: Count) -> Solutions:
    """Gauss-Jordan elimination in the regressors' order, passing over the redundant ones (Goodnight 1979)."""
    squares = jnp.stack([products[column, column] for column in range(len(products))])

    def pivot(matrix: Array, column: Array | int) -> tuple[Array, Array, Array]:
        row = _at(matrix, column)
        unexplained = _at(row, column)
        share = unexplained / _at(squares, column)
        scaled = row * jnp.where(share > REDUNDANT, 1 / unexplained, 0)
        return scaled, lax.dynamic_index_in_dim(matrix, column, 1), share

    # The next pivot is read at the end of a step, which lets XLA update the matrix in place.
    def eliminate(column: Count, state: tuple[Array, ...]) -> tuple[Array, ...]:
        matrix, weakest, rank, scaled, multiples, share = state
        matrix = lax.dynamic_update_index_in_dim(matrix - multiples * scaled[None], scaled, column, 0)
        kept = share > REDUNDANT
        return matrix, jnp.minimum(weakest, jnp.where(kept, share, 1)), rank + kept, *pivot(matrix, column + 1)

    ones = jnp.ones(products.shape[-1])
    matrix, weakest, rank, *_ = lax.fori_loop(0, regressors, eliminate, (products, ones, 0 * ones, *pivot(products, 0)))
    return Solutions(matrix[:, -1], weakest, rank)


def _at(array: Array, index: Array | int) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _unsolved(rows: Rows) -> Solutions:
    return Solutions(jnp.zeros(rows.shape[::-1]), jnp.zeros(len(rows)), jnp.zeros(len(rows)))


def _stored(solutions: Solutions, chunk: Solutions, first: Count) -> Solutions:
    pairs = zip(solutions, chunk, strict=True)
    return Solutions(*(lax.dynamic_update_slice_in_dim(whole, part, first, part.ndim - 1) for whole, part in pairs))
