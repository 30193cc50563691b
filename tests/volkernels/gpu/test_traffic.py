"""The counter of launches and transfers, and the means by which kernels keep them few."""

import jax.numpy as jnp
import numpy as np
import pytest

from support.traffic import counting
from volkernels.core.compiling import kernel
from volkernels.core.layout import Layout, using_layout
from volkernels.core.transfers import to_device, to_host


@kernel(static=["power"])
def powers(x, y, shift, power):
    return x**power + shift, y**power


@pytest.mark.parametrize(("chains", "launches", "up", "down"), [(1, 2, 6, 2), (8, 5, 2, 1)])
def test_a_wide_layout_sends_a_calls_arrays_together(chains, launches, up, down):
    x = np.arange(3.0)
    with using_layout(Layout(chains)), counting() as traffic:
        powers(x, x + 1, 0.5, power=2)  # the second call takes JAX's fast path
        found = to_host(powers(x, x + 1, 0.5, 2))
    assert (traffic.launches, traffic.uploads, traffic.downloads) == (launches, up, down)
    np.testing.assert_array_equal(found, [[0.5, 1.5, 4.5], [1, 4, 9]])


@pytest.mark.parametrize("read", [np.asarray, np.isnan, lambda x: np.concatenate([x, x]), lambda x: x.tolist()])
def test_the_counter_sees_transfers_outside_kernels(read):
    with counting() as traffic:
        ones = jnp.asarray(np.ones(3))
        read(ones)
    assert (traffic.uploads, traffic.downloads) == (1, 1)


def test_arrays_of_every_type_and_shape_cross_unchanged():
    rng = np.random.default_rng(0)
    kinds = (bool, np.int8, np.uint8, np.int16, np.int32, np.float32, np.int64, np.float64, np.complex128)
    tree = {
        np.dtype(kind).name: [
            (rng.uniform(0, 100, shape).round(1) * (1 + 2j if kind is np.complex128 else 1)).astype(kind).T
            for shape in [(), (0, 2), (3, 5)]
        ]
        for kind in kinds
    } | {"odd": [np.array([np.nan, -np.inf, 5e-324, -0.0]), np.array([True, False])]}
    with using_layout(Layout(8)), counting() as traffic:
        back = to_host(to_device(tree))
    assert (traffic.uploads, traffic.downloads) == (1, 1)
    for name, arrays in tree.items():
        for sent, found in zip(arrays, back[name], strict=True):
            assert (found.dtype, found.shape, found.tobytes()) == (sent.dtype, sent.shape, sent.tobytes())
