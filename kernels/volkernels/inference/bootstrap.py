"""Means of series under a block bootstrap.

The sum over a block is a difference of two running sums. So a resampled mean costs two look-ups for each block, or one
row of a matrix product when the blocks are short. A CPU compiles either where there is enough work to repay that.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike, NDArray

from volkernels.core.layout import current_layout
from volkernels.inference import lookups, products
from volkernels.inference.block_length import optimal_block_length
from volkernels.inference.draws import DRAWS, Bootstrap, tiles_of_blocks

__all__ = ["Bootstrap", "bootstrap_errors", "bootstrap_means", "day_counts", "optimal_block_length"]

Table = Float[np.ndarray, "days series"]

_DRAWING, _PLAIN, _COMPILED = 12, 2.2, 0.85
"""Nanoseconds for a block: to draw it with NumPy; for each series that NumPy looks up; and that a kernel does."""
_FILLING, _DENSE = 0.5, 0.05
"""Nanoseconds for a day of a draw: in a dense matrix, and for each series in its product."""
_MARKING, _CONVERTING, _PRODUCT = 4, 0.3, 0.03
"""The same in kernels: for a block, for a day of a draw, and for each series on that day."""
_WORTH_COMPILING = {"lookups": 1e7, "product": 1e8}
"""Nanoseconds that it saves in one call. Compiling takes many times that, but more such calls tend to follow."""
_REMEMBERED_DAYS, _REMEMBERED_BATCHES = 5120, 96
"""Up to this length, the latest batches of draws are kept for the next series: groups often share their days."""


def bootstrap_means(series: ArrayLike, bootstrap: Bootstrap) -> Float[np.ndarray, "series draws"]:
    """The mean of each row of `series` in each draw. All rows are resampled on the same days."""
    values = np.asarray(series, np.float64)
    (errors,) = bootstrap_errors([(values, bootstrap)])
    return np.asarray(values.mean(axis=1, keepdims=True) + errors)


def bootstrap_errors(
    samples: Sequence[tuple[NDArray[np.float64], Bootstrap]],
) -> list[Float[np.ndarray, "series draws"]]:
    """For each sample, `bootstrap_means` less the series' own means. Equal bootstraps share their draws."""
    sharing = defaultdict(list)
    for place, (values, bootstrap) in enumerate(samples):
        if values.ndim != 2 or values.shape[1] != bootstrap.days:
            raise ValueError(f"series must have the shape (series, {bootstrap.days} days), not {values.shape}")
        sharing[bootstrap].append(place)
    tables = {bootstrap: _running_sums([samples[at][0] for at in places]) for bootstrap, places in sharing.items()}
    sums = lookups.sums_at_once(tables) if current_layout().wide else _sums_on_cpu(tables)
    errors: dict[int, NDArray[np.float64]] = {}
    for bootstrap, places in sharing.items():
        firsts = np.cumsum([len(samples[at][0]) for at in places])[:-1]
        errors |= dict(zip(places, np.split(sums[bootstrap] / bootstrap.days, firsts), strict=True))
    return [errors[place] for place in range(len(samples))]


def _running_sums(parts: Sequence[NDArray[np.float64]]) -> Table:
    """Of the days before each. Centred series sum to zero, so a block that wraps round the end needs no more terms."""
    values = parts[0] if len(parts) == 1 else np.concatenate(parts)
    centre = values.mean(axis=1, keepdims=True)
    if not np.isfinite(centre).all():
        raise ValueError("series must be finite")
    running = np.empty_like(values)
    running[:, 0] = 0
    np.cumsum(values[:, :-1] - centre, axis=1, out=running[:, 1:])
    return running.T


class _Costs(NamedTuple):
    plain: float
    dense: float
    lookups: float
    product: float

    @classmethod
    def of(cls, bootstrap: Bootstrap, series: int) -> "_Costs":
        days, blocks = bootstrap.draws * bootstrap.days, bootstrap.draws * bootstrap.days / bootstrap.block_length
        return cls(
            blocks * (_DRAWING + _PLAIN * series),
            blocks * _DRAWING + days * (_FILLING + _DENSE * series),
            blocks * _COMPILED * -(-series // lookups.WIDTH) * lookups.WIDTH,
            blocks * _MARKING + days * (_CONVERTING + _PRODUCT * products.width(series)),
        )


def _sums_on_cpu(tables: dict[Bootstrap, Table]) -> dict[Bootstrap, NDArray[np.float64]]:
    costs = {bootstrap: _Costs.of(bootstrap, table.shape[1]) for bootstrap, table in tables.items()}
    sums: dict[Bootstrap, NDArray[np.float64]] = {}
    for way, compiled in (("lookups", lookups.sums), ("product", products.sums)):
        savings = {b: min(c.plain, c.dense) - min(c) for b, c in costs.items() if getattr(c, way) == min(c)}
        if sum(savings.values()) > _WORTH_COMPILING[way]:
            sums |= compiled({bootstrap: tables[bootstrap] for bootstrap in savings})
    plain = {b: np.ascontiguousarray(tables[b]) for b in tables if b not in sums and costs[b].plain < costs[b].dense}
    others = {b: np.empty((tables[b].shape[1], b.batches * DRAWS)) for b in tables if b not in sums}
    filled = np.empty((max((b.days for b in others if b not in plain), default=0), DRAWS))
    # Batch by batch, so that each batch's random numbers are made once and serve all bootstraps from the cache.
    for batch in range(max((bootstrap.batches for bootstrap in others), default=0)):
        for bootstrap in (b for b in others if batch < b.batches):
            out = others[bootstrap][:, batch * DRAWS : (batch + 1) * DRAWS]
            if bootstrap in plain:
                out[:] = _looked_up(plain[bootstrap], bootstrap, batch).T
            else:
                edges = _remembered_edges if bootstrap.days <= _REMEMBERED_DAYS else _edges
                filled[: bootstrap.days] = edges(bootstrap, batch)
                np.matmul(tables[bootstrap].T, filled[: bootstrap.days], out=out)
    return sums | {bootstrap: found[:, : bootstrap.draws] for bootstrap, found in others.items()}


def _edges(bootstrap: Bootstrap, batch: int) -> Int[np.ndarray, "days draws"]:
    """The number of blocks that stop just before a day, less those that start on it."""
    edges, draw = np.zeros(bootstrap.days * DRAWS, np.int8), np.arange(DRAWS, dtype=np.int32)
    for start, length in tiles_of_blocks(bootstrap, batch):
        first = start * DRAWS + draw
        np.add.at(edges, first.ravel().astype(np.intp), np.int8(-1))
        first += (length - bootstrap.days) * DRAWS
        # Counted from the end, a block that does not wrap stops at a negative index, which NumPy wraps for nothing.
        np.add.at(edges, first.ravel().astype(np.intp), np.int8(1))
    return edges.reshape(-1, DRAWS)


_remembered_edges = functools.lru_cache(maxsize=_REMEMBERED_BATCHES)(_edges)


def _looked_up(running: Table, bootstrap: Bootstrap, batch: int) -> Float[np.ndarray, "draws series"]:
    total, rows = np.zeros((DRAWS, running.shape[1])), np.empty((2, DRAWS, running.shape[1]))
    for start, length in tiles_of_blocks(bootstrap, batch):
        for ends in np.stack([start + length, start], axis=1, dtype=np.intp):
            running.take(ends, axis=0, out=rows, mode="wrap")
            total += rows[0]
            total -= rows[1]
    return total


def day_counts(bootstrap: Bootstrap) -> Int[np.ndarray, "draws days"]:
    """How often each draw holds each day, as bytes."""
    counts = np.empty((bootstrap.batches, DRAWS, bootstrap.days), np.uint8)
    for batch, out in enumerate(counts):
        # The running sum of the edges misses the blocks that wrap round to the first day. The total tells how many.
        changes = np.cumsum(_edges(bootstrap, batch).T, axis=1, dtype=np.int8)
        wrapping = 1 + changes.sum(axis=1, dtype=np.int32) // bootstrap.days
        out[:] = wrapping.astype(np.int8)[:, None] - changes
    return counts.reshape(-1, bootstrap.days)[: bootstrap.draws]
