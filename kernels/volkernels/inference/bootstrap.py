"""The stationary and circular block bootstraps of a time series: draws, block lengths and means.

A draw is kept as its blocks, never as its days. The sum over a block is a difference of two running sums, so a
resampled mean costs two look-ups for each block, or one row of a matrix product when the blocks are short.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import float64, kernel, pad, padded_size, replaceable

Kind = Literal["stationary", "block"]
Tiles = list[NDArray[np.signedinteger]]

# Work comes in tiles of fixed shape, which stay in the cache and compile once. The first two fix the random stream.
_DRAWS = 256
_BLOCKS = 64
_DAYS = 1024
_FEW_SERIES, _MANY_SERIES = 8, 40

_UNROLLED = 16
"""The look-ups that a kernel spells out. A tile's other blocks go side by side, since more would compile slowly."""
_SHORT_BLOCKS = 10
"""Below this mean length, a product over all days is faster than a look-up for each block."""
_LONGEST_MEAN = 1e6
"""Keeps the sum of a tile's lengths within 32 bits."""
_REMEMBERED = 2**25
"""Up to this many days times draws, the latest draws are kept for the next series of the same length."""


@dataclass(frozen=True)
class Bootstrap:
    """`draws` resamplings of `days` days. Equal settings give equal draws, and more draws extend fewer."""

    days: int
    draws: int
    block_length: float
    """The mean of the geometric lengths (Politis and Romano 1994), or the fixed length, rounded, of circular blocks."""
    kind: Kind = "stationary"
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("days", "draws", "block_length"):
            if not 1 <= getattr(self, name) < np.inf:
                raise ValueError(f"{name} must be at least 1, not {getattr(self, name)}")
        if self.kind not in ("stationary", "block"):
            raise ValueError(f"kind must be 'stationary' or 'block', not {self.kind!r}")


class Blocks(NamedTuple):
    """Consecutive blocks of a batch of draws. A block wraps round the sample's end; a full draw gets empty blocks."""

    start: Int[np.ndarray, "blocks draws"]
    length: Int[np.ndarray, "blocks draws"]


def draw_blocks(bootstrap: Bootstrap) -> Iterator[list[Blocks]]:
    """The blocks of each batch of draws. The last batch may hold more draws than were asked for."""
    for batch in range(-(-bootstrap.draws // _DRAWS)):
        yield list(_batch_of_blocks(bootstrap, batch))


def _batch_of_blocks(bootstrap: Bootstrap, batch: int) -> Iterator[Blocks]:
    days, mean = bootstrap.days, bootstrap.block_length
    missing = np.full(_DRAWS, days, np.int32)
    for tile in itertools.count():
        bits, exponential = _variates(bootstrap.seed, batch, tile)
        start = (bits * (days / 2**31)).astype(np.int32)
        if bootstrap.kind == "stationary" and mean > 1:
            # The whole part of an exponential variable is geometric.
            length = (exponential * min(-1 / math.log1p(-1 / mean), _LONGEST_MEAN)).astype(np.int32)
            length += 1
        else:
            length = np.full_like(start, min(round(mean), days))
        left = missing - length.sum(axis=0, dtype=np.int32)
        if left.min() > 0:
            missing = left
        else:
            for row in length:
                np.minimum(row, missing, out=row)
                missing -= row
        yield Blocks(start, length)
        if not missing.any():
            return


@functools.lru_cache(maxsize=512)
def _variates(seed: int, batch: int, tile: int) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """31 random bits and a unit exponential for each block. They serve any number of days and any block length."""
    raw = np.random.SFC64([seed, batch, tile]).random_raw(_BLOCKS * _DRAWS).view(np.uint32)
    for_start, for_length = raw.reshape(2, _BLOCKS, _DRAWS)
    return (for_start >> 1).view(np.int32), -np.log((for_length.astype(np.float32) + 0.5) / 2**32)


def bootstrap_indices(bootstrap: Bootstrap) -> Int[np.ndarray, "draws days"]:
    """The days of each draw, for statistics that are not means."""
    indices = np.empty((bootstrap.draws, bootstrap.days), np.int32)
    for first, batch in zip(range(0, bootstrap.draws, _DRAWS), draw_blocks(bootstrap), strict=True):
        rows = indices[first : first + _DRAWS]
        start, length = (np.concatenate(field).T[: len(rows)] for field in zip(*batch, strict=True))
        place = np.cumsum(length, axis=1, dtype=np.int32) - length
        rows[:] = np.repeat((start - place).ravel(), length.ravel()).reshape(rows.shape)
        rows += np.arange(bootstrap.days, dtype=np.int32)
        rows %= bootstrap.days
    return indices


@float64
def bootstrap_means(series: ArrayLike, bootstrap: Bootstrap) -> Float[np.ndarray, "series draws"]:
    """The mean of each row of `series` in each draw. All rows are resampled on the same days."""
    values = np.asarray(series, np.float64)
    if values.ndim != 2 or values.shape[1] != bootstrap.days:
        raise ValueError(f"series must have the shape (series, {bootstrap.days} days), not {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError("series must be finite")
    centre = values.mean(axis=1, keepdims=True)
    # Centred series sum to zero, so a block that wraps round the end needs no term of its own.
    running = np.zeros_like(values)
    np.cumsum((values - centre)[:, :-1], axis=1, out=running[:, 1:])
    return centre + _resampled_sums(running, bootstrap) / bootstrap.days


@replaceable("bootstrap_sums")
def _resampled_sums(running: NDArray[np.float64], bootstrap: Bootstrap) -> NDArray[np.float64]:
    count, days = running.shape
    width = _FEW_SERIES if count <= 2 * _FEW_SERIES else _MANY_SERIES
    firsts = range(0, count, width)
    prepare = _product if bootstrap.block_length < _SHORT_BLOCKS else _lookup
    summers = [prepare(running[first : first + width], width) for first in firsts]
    batches = _remembered_tiles(bootstrap) if days * bootstrap.draws <= _REMEMBERED else _tiles(bootstrap)
    sums = np.empty((len(firsts) * width, bootstrap.draws + _DRAWS))
    for batch, tiles in enumerate(batches):
        for first, summer in zip(firsts, summers, strict=True):
            sums[first : first + width, batch * _DRAWS : (batch + 1) * _DRAWS] = summer(tiles)
    return sums[:count, : bootstrap.draws]


def _lookup(running: NDArray[np.float64], width: int) -> Callable[[Tiles], ArrayLike]:
    table = jax.device_put(pad(running.T, padded_size(running.shape[1], 8192), width))
    zero = jax.device_put(np.zeros((_BLOCKS // _UNROLLED * _DRAWS, width)))

    def sums(tiles: Tiles) -> ArrayLike:
        total = zero
        for ends in tiles:
            total = _add_by_lookup(total, table, ends.reshape(2, _UNROLLED, -1))
        return np.asarray(total).reshape(-1, _DRAWS, width).sum(axis=0).T

    return sums


def _product(running: NDArray[np.float64], width: int) -> Callable[[Tiles], ArrayLike]:
    pieces = [pad(running[:, first : first + _DAYS], width, _DAYS) for first in range(0, running.shape[1], _DAYS)]
    pieces, zero = jax.device_put((pieces, np.zeros((width, _DRAWS))))

    def sums(tiles: Tiles) -> ArrayLike:
        total = zero
        for piece, edges in zip(pieces, tiles, strict=True):
            total = _add_by_product(total, piece, edges)
        return total

    return sums


def _tiles(bootstrap: Bootstrap) -> Iterator[Tiles]:
    """Each batch of draws, in the form that the kernel for its block length takes."""
    days = bootstrap.days
    for batch in range(-(-bootstrap.draws // _DRAWS)):
        blocks = _batch_of_blocks(bootstrap, batch)
        if bootstrap.block_length < _SHORT_BLOCKS:
            yield list(_edges(blocks, days))
        else:
            yield [np.array([start, _wrapped(start + length, days)]) for start, length in blocks]


def _edges(blocks: Iterator[Blocks], days: int) -> Int[np.ndarray, "tiles days draws"]:
    """The number of blocks that stop just before a day, less those that start on it."""
    edges = np.zeros((-(-days // _DAYS), _DAYS, _DRAWS), np.int8)
    flat, draw = edges.reshape(-1)[: days * _DRAWS], np.arange(_DRAWS)
    for start, length in blocks:
        np.add.at(flat, (start * np.intp(_DRAWS) + draw).ravel(), np.int8(-1))
        # Counted from the end, a block that does not wrap stops at a negative index, which NumPy wraps for nothing.
        np.add.at(flat, ((start + length - days) * np.intp(_DRAWS) + draw).ravel(), np.int8(1))
    return edges


@functools.lru_cache(maxsize=6)
def _remembered_tiles(bootstrap: Bootstrap) -> list[Tiles]:
    return list(_tiles(bootstrap))


def _wrapped(day: NDArray[np.int32], days: int) -> NDArray[np.int32]:
    """`day % days` for days of the first two rounds, without the cost of a division."""
    return day - (day >= days) * np.int32(days)


@kernel()
def _add_by_lookup(
    total: Float[Array, "draws series"], running: Float[Array, "days series"], ends: Int[Array, "2 blocks draws"]
) -> Float[Array, "draws series"]:
    def before(day: Array) -> Array:
        return running.at[day].get(mode="promise_in_bounds", wrap_negative_indices=False)

    # Unrolled, the look-ups fuse into one pass and are never written out.
    for start, stop in zip(*ends, strict=True):
        total += before(stop) - before(start)
    return total


@kernel()
def _add_by_product(
    total: Float[Array, "series draws"], running: Float[Array, "series days"], edges: Int[Array, "days draws"]
) -> Float[Array, "series draws"]:
    return total + running @ edges.astype(jnp.float64)


def optimal_block_length(series: ArrayLike, kind: Kind = "stationary") -> NDArray[np.float64]:
    """The block length of each series along the last axis, and at least 1.

    Politis and White (2004), as corrected by Patton, Politis and White (2009).
    """
    values = np.asarray(series, np.float64)
    if values.ndim == 0 or values.shape[-1] == 0 or not np.isfinite(values).all():
        raise ValueError("series must hold finite values, with days along the last axis")
    days = values.shape[-1]
    run = max(5, int(np.log10(days)))
    most = int(np.ceil(np.sqrt(days))) + run
    correlation = autocorrelations(values, most)

    small = np.abs(correlation[..., :most]) < 2 * np.sqrt(np.log10(days) / days)
    quiet = np.lib.stride_tricks.sliding_window_view(small, run, axis=-1).all(axis=-1)
    bandwidth = np.where(quiet.any(axis=-1), np.clip(2 * quiet.argmax(axis=-1), 2, most), most)

    lags = np.arange(1, most + 1)
    flat_top = np.clip(2 * (1 - lags / bandwidth[..., None]), 0, 1)
    weighted = 2 * flat_top * correlation[..., 1:]
    ratio = (weighted @ lags) ** 2 / np.maximum((1 + weighted.sum(axis=-1)) ** 2, 1e-12)
    length = np.cbrt((1 if kind == "stationary" else 1.5) * ratio * days)
    return np.clip(length, 1, np.ceil(min(3 * np.sqrt(days), days / 3)))


def autocorrelations(values: NDArray[np.float64], lags: int) -> NDArray[np.float64]:
    """From lag 0 to `lags`; all zero for a constant series."""
    size = -(-(values.shape[-1] + lags) // 512) * 512
    spectrum = np.fft.rfft(values - values.mean(axis=-1, keepdims=True), size)
    covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., : lags + 1]
    varies = np.ptp(values, axis=-1, keepdims=True) > 0
    return np.divide(covariance, covariance[..., :1], out=np.zeros_like(covariance), where=varies)
