"""The draws of the stationary and circular block bootstraps of a time series.

A draw is kept as its blocks, never as its days. The seed fixes one table of random numbers, from which the blocks for
any number of days and any block length follow by one product each. That is exact in IEEE arithmetic, so all series
share the table, and every device finds the same blocks.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import NDArray

Kind = Literal["stationary", "block"]

DRAWS = 256
BLOCKS = 64
"""Random numbers come in tiles of this many draws and blocks. The shape fixes the random stream."""

_LONGEST_MEAN = 1e6
"""Keeps the sum of a tile's lengths within 32 bits."""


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

    @property
    def batches(self) -> int:
        return -(-self.draws // DRAWS)

    @property
    def lengths(self) -> tuple[np.float32, int]:
        """A length is the first number times a unit exponential, cut to a whole and so geometric, plus the second."""
        if self.kind == "stationary" and self.block_length > 1:
            return np.float32(min(-1 / math.log1p(-1 / self.block_length), _LONGEST_MEAN)), 1
        return np.float32(0), min(round(self.block_length), self.days)


class Variates(NamedTuple):
    bits: Int[np.ndarray, "blocks draws"]
    """31 random bits, for the start."""
    exponential: Float[np.ndarray, "blocks draws"]


class Blocks(NamedTuple):
    """A block wraps round the sample's end. A draw that is full gets empty blocks."""

    start: Int[np.ndarray, "blocks draws"]
    length: Int[np.ndarray, "blocks draws"]


@functools.lru_cache(maxsize=512)
def variates(seed: int, batch: int, tile: int) -> Variates:
    raw = np.random.SFC64([seed, batch, tile]).random_raw(BLOCKS * DRAWS).view(np.uint32)
    for_start, for_length = raw.reshape(2, BLOCKS, DRAWS)
    uniform = for_length.astype(np.float32)
    uniform += 0.5
    uniform *= 2.0**-32
    return Variates((for_start >> 1).view(np.int32), np.negative(np.log(uniform, out=uniform), out=uniform))


@functools.lru_cache(maxsize=128)
def _starts(seed: int, batch: int, tile: int, days: int) -> NDArray[np.int32]:
    """All block lengths share them."""
    return (variates(seed, batch, tile).bits * (days / 2**31)).astype(np.int32)


def tiles_of_blocks(bootstrap: Bootstrap, batch: int) -> Iterator[Blocks]:
    """The consecutive blocks of `DRAWS` draws. The last batch may hold more draws than were asked for."""
    (scale, least), missing = bootstrap.lengths, np.full(DRAWS, bootstrap.days, np.int32)
    for tile in itertools.count():
        start = _starts(bootstrap.seed, batch, tile, bootstrap.days)
        length = (variates(bootstrap.seed, batch, tile).exponential * scale).astype(np.int32)
        length += least
        left = missing - length.sum(axis=0, dtype=np.int32)
        if left.min() > 0:
            missing = left
            yield Blocks(start, length)
            continue
        beyond = np.cumsum(length, axis=0, dtype=np.int32) - missing
        used = min(BLOCKS, 1 + np.count_nonzero(beyond.min(axis=1) < 0))
        length -= np.minimum(np.maximum(beyond, 0), length)
        yield Blocks(start[:used], length[:used])
        missing = np.maximum(left, 0)
        if not missing.any():
            return


def tiles_needed(bootstrap: Bootstrap) -> int:
    """Enough to fill every draw, found without drawing: a block is longer than its share of the exponential."""
    (scale, least), total = bootstrap.lengths, np.zeros(bootstrap.batches * DRAWS)
    for tiles in itertools.count(1):
        total += np.concatenate([_tile_sums(bootstrap.seed, batch, tiles - 1) for batch in range(bootstrap.batches)])
        if max(tiles * BLOCKS * least, 0.999 * float(scale) * total.min()) >= bootstrap.days:
            break
    return tiles


@functools.lru_cache(maxsize=4096)
def _tile_sums(seed: int, batch: int, tile: int) -> NDArray[np.float64]:
    return np.asarray(variates(seed, batch, tile).exponential.sum(axis=0, dtype=np.float64))


def bootstrap_indices(bootstrap: Bootstrap) -> Int[np.ndarray, "draws days"]:
    """The days of each draw, for statistics that are not means."""
    indices = np.empty((bootstrap.draws, bootstrap.days), np.int32)
    for batch in range(bootstrap.batches):
        rows = indices[batch * DRAWS : (batch + 1) * DRAWS]
        start, length = (
            np.concatenate(field).T[: len(rows)] for field in zip(*tiles_of_blocks(bootstrap, batch), strict=True)
        )
        place = np.cumsum(length, axis=1, dtype=np.int32) - length
        rows[:] = np.repeat((start - place).ravel(), length.ravel()).reshape(rows.shape)
        rows += np.arange(bootstrap.days, dtype=np.int32)
        rows %= bootstrap.days
    return indices
