"""The host shim catches the mistakes that it stands guard against."""

import numpy as np
import pytest

from support.host_cupy import HostCupy, LaunchError

MIRROR = """
extern "C" __global__ void mirror(double* out, long long waiting, long long shift) {
    __shared__ double shared[64];
    shared[threadIdx.x] = threadIdx.x + __shfl_xor_sync(0xffffffffu, 100.0 * threadIdx.x, 1);
    if (threadIdx.x < waiting) __syncthreads();
    out[threadIdx.x + shift] = shared[63 - threadIdx.x];
}
"""


def mirrored(waiting=64, shift=0, backwards=False, dtype=np.float64):
    cupy = HostCupy(backwards)
    out = cupy.empty((64,), dtype)
    cupy.RawModule(code=MIRROR, options=()).get_function("mirror")(
        (2,), (64,), (out, np.int64(waiting), np.int64(shift))
    )
    return cupy.asnumpy(out)


@pytest.mark.parametrize("backwards", [False, True])
def test_threads_share_memory_across_a_barrier_and_values_by_a_shuffle(backwards):
    thread = np.arange(64)[::-1]
    np.testing.assert_array_equal(mirrored(backwards=backwards), thread + 100 * (thread ^ 1))


def test_a_missing_barrier_reads_poison_where_the_order_of_threads_has_it():
    assert np.isnan(mirrored(waiting=0)).tolist() == [True] * 32 + [False] * 32
    assert np.isnan(mirrored(waiting=0, backwards=True)).tolist() == [False] * 32 + [True] * 32


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"waiting": 5}, "only some threads reached .*__syncthreads"),
        ({"waiting": 32}, "only some threads reached .*__syncthreads"),
        ({"shift": 1}, "wrote outside"),
        ({"shift": -1}, "wrote outside"),
        ({"dtype": np.int64}, "argument 0 does not fit"),
    ],
)
def test_a_faulty_launch_is_refused(mistake, message):
    with pytest.raises(LaunchError, match=message):
        mirrored(**mistake)
