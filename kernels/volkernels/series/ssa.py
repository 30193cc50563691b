"""Singular spectrum analysis: decomposition by diagonal averaging, and the recurrent forecast.

The notation follows Golyandina, Nekrutkin and Zhigljavsky (2001). The trajectory matrix, whose columns are all the
stretches of `length` days, is never formed: each product with it is a sum of `length` shifted copies of the series.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import kernel, padded_size
from volkernels.core.loops import at
from volkernels.core.optimiser import in_batches, lanes
from volkernels.core.stacking import Stack, checked_series, over_windows
from volkernels.core.status import Status
from volkernels.series.autoregression import iterate

_NEGLIGIBLE = 1e-14  # an eigenvalue this far below the largest is rounding, and its eigenvector arbitrary
_VERTICAL = 1 - 1e-9
_TAPS = 32  # the lags that one pass over a window applies


class Decomposition(NamedTuple):
    components: Float[np.ndarray, "... components days"]
    """Largest first. All `length` of them sum to the series."""
    recurrence: Float[np.ndarray, "... lags"]
    """The weights on the last `length - 1` days, newest first, that continue their sum. NaN if there are none."""


class SsaForecasts(NamedTuple):
    forecast: Float[np.ndarray, "windows steps"]
    status: Int[np.ndarray, " windows"]
    recurrence: Float[np.ndarray, "windows lags"]


def ssa_decomposition(series: ArrayLike, length: int, components: int) -> Decomposition:
    """The leading `components` of one series."""
    values = checked_series(series)
    if len(values) < length:
        raise ValueError(f"series must hold at least length = {length} days, not {len(values)}")
    parts, recurrence = decompose(Stack.of(values, np.array([0]), np.array([len(values)])), length, components, width=1)
    return Decomposition(parts[0, :, : len(values)], recurrence[0])


def rolling_ssa(
    series: ArrayLike,
    start: ArrayLike,
    stop: ArrayLike,
    steps: int,
    length: int,
    components: int,
    wanted: ArrayLike | None = None,
) -> SsaForecasts:
    """Decompose each window `series[start[i]:stop[i]]` on its own, and continue the sum of its leading components."""

    def forecast(stack: Stack, rows: NDArray[np.int64]) -> SsaForecasts:
        stack = stack.take(rows)
        parts, recurrence = decompose(stack, length, components)
        path = iterate(stack._replace(values=parts.sum(axis=1)).latest(length - 1), recurrence, steps)
        flat = stack.flat
        status = np.select([flat, np.isnan(recurrence[:, 0])], [Status.CONSTANT_WINDOW, Status.FAILED], Status.OK)
        return SsaForecasts(np.where(flat[:, None], stack.values[:, :1], path), status.astype(np.int8), recurrence)

    return over_windows(forecast, series, start, stop, wanted, length, bytes_per_day=32 + 16 * components)


def decompose(stack: Stack, length: int, components: int, width: int | None = None) -> Decomposition:
    """Every window of a stack, `width` at a time. The components are padded like the windows."""
    if length < 2 or not 1 <= components <= length:
        raise ValueError(f"length must be at least 2 and components from 1 to length, not {length} and {components}")
    room = padded_size(length, _TAPS)
    width = width or lanes(64 * (stack.values.shape[1] + room**2), 64)

    def one_batch(values: NDArray[np.float64], days: NDArray[np.int64]) -> tuple[NDArray[np.float64], ...]:
        leading = np.asarray(_eigenvectors(values, days, length, room))[:, :components]
        parts = [_component(values, days, leading[:, which], length) for which in range(components)]
        return np.stack(parts, axis=1), leading[:, :, :length]

    parts, vectors = in_batches(one_batch, width)(stack.values, stack.days)
    last, earlier = vectors[:, :, -1], vectors[:, :, -2::-1]
    verticality = (last**2).sum(axis=1, keepdims=True)
    slack = np.where(verticality < _VERTICAL, 1 - verticality, np.nan)
    return Decomposition(parts, np.einsum("wc,wcl->wl", last, earlier) / slack)


@kernel(static=["room"])
@partial(jax.vmap, in_axes=(0, 0, None, None))
def _eigenvectors(values: Float[Array, " size"], days: Array, length: Array, room: int) -> Float[Array, "room room"]:
    """Those of the trajectory matrix times its transpose, as rows, largest first, and zero beyond its rank."""
    lag, extended = jnp.arange(room), jnp.pad(values, (room, room))
    # In rows of `room` days, the sum of products at each lag lies along a diagonal of one matrix product.
    rows = extended[room:].reshape(-1, room)
    by_lag = (rows[:-1].T @ jnp.hstack([rows[:-1], rows[1:]]))[lag[:, None], lag[:, None] + lag].sum(axis=0)
    # Products over every stretch that touches the window form a Toeplitz matrix. Take out those that overhang its ends.
    toeplitz = by_lag[jnp.abs(lag[:, None] - lag)]
    before = extended[room + lag[:, None] - 1 - lag]
    after = extended.at[room + days - length + 1 + lag[:, None] + lag].get(mode="fill", fill_value=0)
    used = lag < length
    products = (toeplitz - before @ before.T - after @ after.T) * (used[:, None] & used)
    vectors, eigenvalues = jax.lax.linalg.eigh(products)
    return jnp.where(eigenvalues > _NEGLIGIBLE * eigenvalues[-1], vectors, 0).T[::-1]


@kernel()
def _component(values: Float[Array, "windows size"], days: Array, vectors: Array, length: Array) -> Array:
    """Project every stretch of each window on its vector, and average the projections that cover each day."""
    size, room, day = values.shape[1], vectors.shape[1], jnp.arange(values.shape[1])

    def filtered(series: Array, vector: Array, direction: int) -> Array:
        extended = jnp.pad(series, (room, room))

        def add_lags(group: Array, total: Array) -> Array:
            first = room + direction * group * _TAPS - (_TAPS if direction < 0 else 0)
            near = jax.lax.dynamic_slice(extended, (first,), (size + _TAPS,), allow_negative_indices=False)
            taps = at(vector.reshape(-1, _TAPS), group)
            return sum((taps[k] * near[k if direction > 0 else _TAPS - k :][:size] for k in range(_TAPS)), total)

        return jax.lax.fori_loop(0, (length + _TAPS - 1) // _TAPS, add_lags, jnp.zeros(size))

    def one_window(given: tuple[Array, Array, Array]) -> Array:
        series, count, vector = given
        stretches = count - length + 1
        scores = jnp.where(day < stretches, filtered(series, vector, 1), 0)
        covering = jnp.minimum(jnp.minimum(day + 1, count - day), jnp.minimum(length, stretches))
        return filtered(scores, vector, -1) / jnp.maximum(covering, 1)

    return jax.vmap(one_window)((values, days, vectors))
