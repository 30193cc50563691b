"""Many arrays as one run of 64-bit words, so that they cross between the host and a device in one transfer."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

Shapes = tuple[tuple[tuple[int, ...], np.dtype[Any]], ...]


def shapes_of(arrays: Sequence[Any]) -> Shapes:
    return tuple((array.shape, np.dtype(array.dtype)) for array in arrays)


def packed_on_host(arrays: Sequence[NDArray[Any]]) -> NDArray[np.uint64]:
    shapes = shapes_of(arrays)
    words = np.zeros(_ends(shapes)[-1], np.uint64)
    for room, array in zip(unpacked_on_host(words, shapes), arrays, strict=True):
        room[...] = array
    return words


def unpacked_on_host(words: NDArray[np.uint64], shapes: Shapes) -> list[NDArray[Any]]:
    parts = zip(np.split(words, _ends(shapes)[:-1]), shapes, strict=True)
    return [part.view(dtype)[: math.prod(shape)].reshape(shape) for part, (shape, dtype) in parts]


def packed(arrays: Sequence[jax.Array]) -> jax.Array:
    parts = []
    for array in arrays:
        flat = array.ravel()
        if jnp.iscomplexobj(flat):
            flat = jnp.stack([flat.real, flat.imag], axis=1).ravel()
        flat = flat.astype(np.uint8) if flat.dtype == bool else flat
        if (each := 8 // flat.itemsize) > 1:
            flat = jnp.pad(flat, (0, -len(flat) % each)).reshape(-(-len(flat) // each), each)
        parts.append(jax.lax.bitcast_convert_type(flat, np.uint64))
    return jnp.concatenate(parts)


def unpacked(words: jax.Array, shapes: Shapes) -> list[jax.Array]:
    arrays = []
    for part, (shape, dtype) in zip(jnp.split(words, _ends(shapes)[:-1]), shapes, strict=True):
        stored = np.dtype(np.uint8) if dtype.kind == "b" else np.empty(0, dtype).real.dtype
        flat = jax.lax.bitcast_convert_type(part, stored).ravel()
        flat = jax.lax.complex(flat[::2], flat[1::2]) if dtype.kind == "c" else flat.astype(dtype)
        arrays.append(flat[: math.prod(shape)].reshape(shape))
    return arrays


def _ends(shapes: Shapes) -> list[int]:
    return np.cumsum([-(-math.prod(shape) * dtype.itemsize // 8) for shape, dtype in shapes]).tolist()
