"""What kernels made of `fused` loops share: XLA's options, and indexing without the cost of negative indices."""

from jax import Array, lax

LOOP_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_use_fusion_emitters": False}
"""XLA uses half of a 512-bit register unless told otherwise, and its older emitters compile these loops sooner."""


def at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)
