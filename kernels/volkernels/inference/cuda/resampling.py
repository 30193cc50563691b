"""Launch the bootstrap's sums: a thread for each series and draw. The host draws, so any device sees the same days."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from volkernels.core.cuda.runtime import WARP, Runtime
from volkernels.core.layout import current_layout
from volkernels.inference.bootstrap import Bootstrap, draw_blocks

_THREADS = 256


class _Batch(NamedTuple):
    start: Any
    length: Any
    blocks: int
    draws: int


def bootstrap_sums(
    runtime: Runtime, running: Float[np.ndarray, "series days"], bootstrap: Bootstrap
) -> Float[np.ndarray, "series draws"]:
    count, days = running.shape
    kernel, table = runtime.kernel("bootstrap_sums"), runtime.read(running.T)
    across = min(WARP, 1 << max(count - 1, 0).bit_length())
    down = _THREADS // across
    small = 8 * days * bootstrap.draws / bootstrap.block_length <= current_layout().batch_bytes / 2
    parts = []
    for batch in (_remembered_batches if small else _batches)(runtime, bootstrap):
        sums = runtime.empty((batch.draws, count))
        kernel((-(-count // across), -(-batch.draws // down)), (across, down), table, days, count, *batch, sums)
        parts.append(runtime.to_numpy(sums))
    return np.ascontiguousarray(np.concatenate(parts)[: bootstrap.draws].T)


def _batches(runtime: Runtime, bootstrap: Bootstrap) -> Iterator[_Batch]:
    for blocks in draw_blocks(bootstrap):
        start, length = map(np.concatenate, zip(*blocks, strict=True))
        yield _Batch(runtime.read(start, np.int32), runtime.read(length, np.int32), *start.shape)


@functools.lru_cache(maxsize=2)
def _remembered_batches(runtime: Runtime, bootstrap: Bootstrap) -> list[_Batch]:
    """Groups of equal length share their draws, which cost more than the sums do."""
    return list(_batches(runtime, bootstrap))
