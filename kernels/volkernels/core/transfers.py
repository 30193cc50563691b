"""Move a whole tree of arrays to or from the device. On a GPU, that is one transfer however many they are."""

from typing import Any, TypeVar

import jax
import numpy as np

from volkernels.core.compiling import float64, kernel, sent_together
from volkernels.core.layout import current_layout
from volkernels.core.packing import packed, shapes_of, unpacked_on_host

T = TypeVar("T")

_pack = kernel()(packed)


@float64
def to_device(tree: T) -> T:
    """For what several launches read. A kernel's other arguments go up together by themselves."""
    return jax.device_put(sent_together(tree) if current_layout().wide else tree)


def to_host(tree: Any) -> Any:
    """The same tree with NumPy arrays for JAX's. Treat them as read-only."""
    leaves, structure = jax.tree.flatten(tree)
    places = [place for place, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)]
    arrays = [leaves[place] for place in places]
    if len(arrays) > 1 and current_layout().wide:
        arrays = unpacked_on_host(np.asarray(_pack(arrays)), shapes_of(arrays))
    for place, array in zip(places, arrays, strict=True):
        leaves[place] = np.asarray(array)
    return jax.tree.unflatten(structure, leaves)
