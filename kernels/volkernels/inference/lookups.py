"""The bootstrap's sums as compiled kernels, which turn the random numbers into blocks as they go."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from volkernels.core.compiling import aligned, float64, kernel, pad, padded_size
from volkernels.core.fusing import fused
from volkernels.core.layout import current_layout
from volkernels.core.loops import LOOP_OPTIONS
from volkernels.inference.draws import BLOCKS, DRAWS, Bootstrap, tiles_needed, variates

WIDTH = 24
"""Series in a slab, so that one compilation serves any number. XLA does not vectorise rows under 16."""
_UNROLLED = 4
"""Blocks whose look-ups fuse into one pass."""
_CPU_BATCHES, _WIDE_BATCHES = 4, 32
"""Batches of draws in one call."""


class _Slab(NamedTuple):
    running: Float[Any, "days series"]
    settings: Float[Any, "3"]
    """The number of days, and `Bootstrap.lengths`."""


class _Sums(NamedTuple):
    total: Float[Any, "draws series"]
    missing: Int[Any, " draws"]
    """The days that each draw still lacks."""


@float64
def sums(tables: Mapping[Bootstrap, Float[np.ndarray, "days series"]]) -> dict[Bootstrap, NDArray[np.float64]]:
    """For a CPU: a tile at a time, until every draw is full."""
    return {bootstrap: _by_tile(running, bootstrap) for bootstrap, running in tables.items()}


def _by_tile(running: Float[np.ndarray, "days series"], bootstrap: Bootstrap) -> Float[np.ndarray, "series draws"]:
    size, firsts = _CPU_BATCHES * DRAWS, range(0, bootstrap.batches, _CPU_BATCHES)
    empty = _Sums(aligned((size, WIDTH)), np.full(size, bootstrap.days, np.int32))
    found = np.empty((-(-running.shape[1] // WIDTH), WIDTH, len(firsts), size))
    for out, slab in zip(found, _slabs(running, bootstrap, padded_size(bootstrap.days, 8192)), strict=True):
        for place, first in enumerate(firsts):
            state = empty
            for tile in itertools.count():
                numbers = _kept_variates(bootstrap.seed, range(first, first + _CPU_BATCHES), range(tile, tile + 1))
                state = _add_tile(state, slab, *numbers)
                if not np.asarray(state.missing).any():
                    break
            out[:, place] = np.asarray(state.total).T
    return found.reshape(-1, len(firsts) * size)[: running.shape[1], : bootstrap.draws]


def sums_at_once(tables: Mapping[Bootstrap, Float[np.ndarray, "days series"]]) -> dict[Bootstrap, NDArray[np.float64]]:
    """For a GPU: one launch for all the samples of a seed, as far as its memory goes."""
    by_stream = defaultdict(list)
    for bootstrap in tables:
        by_stream[bootstrap.seed, bootstrap.batches].append(bootstrap)
    found = {}
    for (seed, batches), bootstraps in by_stream.items():
        days = padded_size(max(bootstrap.days for bootstrap in bootstraps), 1024)
        of_each = [_slabs(tables[bootstrap], bootstrap, days) for bootstrap in bootstraps]
        tiles = padded_size(max(map(tiles_needed, bootstraps)), 2)
        totals = iter(_of_slabs([slab for slabs in of_each for slab in slabs], seed, batches, tiles))
        for bootstrap, slabs in zip(bootstraps, of_each, strict=True):
            rows = np.concatenate([next(totals).T for _ in slabs] or [np.empty((0, bootstrap.draws))])
            found[bootstrap] = rows[: tables[bootstrap].shape[1], : bootstrap.draws]
    return found


def _of_slabs(slabs: list[_Slab], seed: int, batches: int, tiles: int) -> Float[np.ndarray, "slabs draws series"]:
    layout, totals = current_layout(), np.empty((len(slabs), batches * DRAWS, WIDTH))
    together = layout.batch(8 * tiles * BLOCKS * DRAWS, min(batches, _WIDE_BATCHES))
    for batch in range(0, batches if slabs else 0, together):
        numbers = _variates(seed, range(batch, batch + together), range(tiles))
        draws = totals[:, batch * DRAWS : (batch + together) * DRAWS]
        most = layout.batch(slabs[0].running.nbytes + 8 * together * DRAWS * WIDTH, padded_size(len(slabs), 4))
        for first in range(0, len(slabs), most):
            chosen, out = slabs[first : first + most], draws[first : first + most]
            stacked = _Slab(*(pad(np.stack(field), most) for field in zip(*chosen, strict=True)))
            out[:] = np.asarray(_add_all(stacked, *numbers))[: len(chosen), : out.shape[1]]
    return totals


def _slabs(running: NDArray[np.float64], bootstrap: Bootstrap, days: int) -> list[_Slab]:
    settings = np.array([bootstrap.days, *bootstrap.lengths], np.float64)
    firsts = range(0, running.shape[1], WIDTH)
    return [_Slab(pad(running[:, first : first + WIDTH], days, WIDTH), settings) for first in firsts]


def _variates(seed: int, batches: range, tiles: range) -> list[NDArray[np.generic]]:
    """The bits and the exponentials, by draw, step and block of the step."""
    shape = (len(batches), DRAWS, len(tiles), BLOCKS)
    bits, exponential = np.empty(shape, np.int32), np.empty(shape, np.float32)
    for (row, batch), (column, tile) in itertools.product(enumerate(batches), enumerate(tiles)):
        bits[row, :, column], exponential[row, :, column] = (field.T for field in variates(seed, batch, tile))
    return [field.reshape(len(batches) * DRAWS, -1, _UNROLLED) for field in (bits, exponential)]


@functools.lru_cache(maxsize=64)
def _kept_variates(seed: int, batches: range, tiles: range) -> list[Array]:
    return list(jax.device_put(_variates(seed, batches, tiles)))


def next_block(missing: Array, settings: Array, bits: Array, exponential: Array) -> tuple[Array, Array, Array]:
    """Where a draw's next block starts and stops, and the days missing after it, as in `draws.tiles_of_blocks`."""
    days, scale, least = settings
    start = (bits.astype(jnp.float64) * (days * 2.0**-31)).astype(jnp.int32)
    length = (exponential * scale.astype(jnp.float32)).astype(jnp.int32) + least.astype(jnp.int32)
    length, days = jnp.minimum(length, missing), days.astype(jnp.int32)
    return start, jnp.where(start + length >= days, start + length - days, start + length), missing - length


def _add_blocks(state: _Sums, slab: _Slab, bits: Int[Array, " blocks"], exponential: Array) -> _Sums:
    def before(day: Array) -> Array:
        return lax.dynamic_index_in_dim(slab.running, day, keepdims=False, allow_negative_indices=False)

    total, missing = state
    for block in range(_UNROLLED):
        start, stop, missing = next_block(missing, slab.settings, bits[block], exponential[block])
        total += before(stop) - before(start)
    return _Sums(total, missing)


@kernel(options=LOOP_OPTIONS)
def _add_tile(state: _Sums, slab: _Slab, bits: Int[Array, "draws steps blocks"], exponential: Array) -> _Sums:
    @fused
    def by_draw(state: _Sums, slab: _Slab, bits: Array, exponential: Array) -> _Sums:
        def of_draw(draw: tuple[_Sums, Array, Array]) -> _Sums:
            def unfinished(carry: tuple[Array, _Sums]) -> Array:
                return (carry[0] < BLOCKS // _UNROLLED) & (carry[1].missing > 0)

            def step(carry: tuple[Array, _Sums]) -> tuple[Array, _Sums]:
                return carry[0] + 1, _add_blocks(carry[1], slab, draw[1][carry[0]], draw[2][carry[0]])

            return lax.while_loop(unfinished, step, (jnp.uint32(0), draw[0]))[1]

        return lax.map(of_draw, (state, bits, exponential))

    return by_draw(state, slab, bits, exponential)


@kernel()
def _add_all(slabs: _Slab, bits: Int[Array, "draws steps blocks"], exponential: Array) -> Array:
    """The number of steps is fixed, so the device never reports to the host whether to go on."""

    def of_draw(slab: _Slab, *numbers: Array) -> Array:
        empty = _Sums(jnp.zeros(WIDTH), slab.settings[0].astype(jnp.int32))
        return lax.scan(lambda state, step: (_add_blocks(state, slab, *step), None), empty, numbers)[0].total

    return jax.vmap(jax.vmap(of_draw, (None, 0, 0)), (0, None, None))(slabs, bits, exponential)
