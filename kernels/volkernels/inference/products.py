"""The bootstrap's sums as a compiled matrix product, which a CPU does fastest when the blocks are short.

A draw is a row of edges: at each day, the number of its blocks that stop just before the day, less those that start on
it. The product of that row with the running sums is the draw's sum.
"""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from volkernels.core.compiling import aligned, float64, kernel, pad, padded_size
from volkernels.core.fusing import fused
from volkernels.core.loops import LOOP_OPTIONS, at, put
from volkernels.inference.draws import BLOCKS, DRAWS, Bootstrap, variates
from volkernels.inference.lookups import next_block

_CHUNK = 384
"""Days in one product, so that their edges stay in the cache as doubles."""
_LANES = 64
"""Draws that are laid out side by side. The edges of many more would overflow the cache."""
_WIDEST = 64
"""Series in one product."""


@float64
def sums(tables: Mapping[Bootstrap, Float[np.ndarray, "days series"]]) -> dict[Bootstrap, NDArray[np.float64]]:
    """Series by draws. A batch's random numbers are laid out once, for all the bootstraps that share a seed."""
    found = {b: np.empty((table.shape[1], b.batches * DRAWS)) for b, table in tables.items()}
    for seed, room in {(b.seed, _room(b)) for b in tables}:
        slabs = {b: _slabs(table, room) for b, table in tables.items() if (b.seed, _room(b)) == (seed, room)}
        numbers = _Numbers(seed, room, max(int(b.days / b.block_length) for b in slabs))
        for batch in range(max(b.batches for b in slabs)):
            for b in (b for b in slabs if batch < b.batches):
                edges, rows = numbers.edges(b, batch), found[b][:, batch * DRAWS : (batch + 1) * DRAWS]
                for out, slab in zip(np.split(rows, range(_WIDEST, len(rows), _WIDEST)), slabs[b], strict=True):
                    out[:] = np.asarray(_product(edges, slab, -(-b.days // _CHUNK)))[:, : len(out)].T
    return {b: values[:, : b.draws] for b, values in found.items()}


class _Numbers:
    """The random numbers of one batch at a time, as far as draws have been seen to reach."""

    def __init__(self, seed: int, room: int, blocks: int) -> None:
        self._seed, self._tiles, self._batch, self._laid = seed, -(-blocks // BLOCKS), 0, 0
        self._fields = [aligned((room // BLOCKS, BLOCKS, DRAWS), kind) for kind in (np.int32, np.float32)]

    def edges(self, bootstrap: Bootstrap, batch: int) -> Int[Array, "draws days"]:
        bits, exponential = self._fields
        self._batch, self._laid = batch, self._laid * (batch == self._batch)
        while True:
            for tile in range(self._laid, self._tiles):
                bits[tile], exponential[tile] = variates(self._seed, batch, tile)
            self._laid = self._tiles
            edges, blocks = _edges(bits, exponential, np.array([bootstrap.days, *bootstrap.lengths], np.float64))
            if int(blocks) <= self._laid * BLOCKS:
                return edges
            self._tiles += 1


def width(series: int) -> int:
    """With the padding that keeps compiled shapes to four."""
    return -(-series // (step := _WIDEST // 4)) * step


def _room(bootstrap: Bootstrap) -> int:
    return _CHUNK * padded_size(-(-bootstrap.days // _CHUNK), 16)


def _slabs(running: NDArray[np.float64], room: int) -> list[NDArray[np.float64]]:
    parts = np.split(running, range(_WIDEST, running.shape[1], _WIDEST), axis=1)
    return [pad(part, room, width(part.shape[1])) for part in parts]


@kernel(options=LOOP_OPTIONS)
def _edges(
    bits: Int[Array, "tiles blocks draws"], exponential: Array, settings: Float[Array, "3"]
) -> tuple[Int[Array, "draws days"], Int[Array, ""]]:
    """Also the most blocks that a draw took. A block has at least a day, so there is room for as many days."""
    room = len(bits) * BLOCKS + 192  # rows a power of two apart would compete for the same places in the cache

    @fused
    def marked(bits: Array, exponential: Array, settings: Array) -> tuple[Array, Array]:
        def of_lanes(group: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
            rows = (group * _LANES + jnp.arange(_LANES, dtype=jnp.int32)) * room

            def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                block, missing, edges = state
                numbers = (at(field, block * (DRAWS // _LANES) + group) for field in (bits, exponential))
                start, stop, missing = next_block(missing, settings, *numbers)
                start, stop = start + rows, stop + rows

                def mark(lane: Array, edges: Array) -> Array:
                    for place, change in ((at(start, lane), -1), (at(stop, lane), 1)):
                        edges = put(edges, place, at(edges, place) + jnp.int8(change))
                    return edges

                return block + 1, missing, lax.fori_loop(0, _LANES, mark, edges, unroll=8)

            first = jnp.int32(0), jnp.full(_LANES, settings[0].astype(jnp.int32)), so_far[0]
            blocks, _, edges = lax.while_loop(lambda state: state[1].any(), step, first)
            return edges, jnp.maximum(blocks, so_far[1])

        empty = jnp.zeros(DRAWS * room, jnp.int8), jnp.int32(0)
        return lax.fori_loop(jnp.int32(0), jnp.int32(DRAWS // _LANES), of_lanes, empty)

    edges, blocks = marked(bits.reshape(-1, _LANES), exponential.reshape(-1, _LANES), settings)
    return edges.reshape(DRAWS, room), blocks


@kernel(options={"xla_cpu_prefer_vector_width": 512})
def _product(
    edges: Int[Array, "draws days"], running: Float[Array, "days series"], chunks: Int[Array, ""]
) -> Float[Array, "draws series"]:
    def add(chunk: Array, total: Array) -> Array:
        own = lax.dynamic_slice_in_dim(edges, chunk * _CHUNK, _CHUNK, 1, allow_negative_indices=False)
        return total + own.astype(jnp.float64) @ at(running.reshape(-1, _CHUNK, running.shape[1]), chunk)

    return jnp.asarray(lax.fori_loop(0, chunks, add, jnp.zeros((DRAWS, running.shape[1]))))
