"""XLA's own GPU compiler, which builds machine code for a described device without having one."""

import functools
from unittest import mock

import jax
import numpy as np
import pytest
from jax.experimental import topologies

from volkernels.core.compiling import KERNELS, float64
from volsweep.devices.probing import gpu_extra_installed

# An A100 with 40 GB, from NVIDIA's data sheet and the CUDA programming guide's limits for compute capability 8.0.
A100 = f"""
platform_name: "CUDA"
device_description_str: "A100 40 GB"
gpu_device_info {{
  cuda_compute_capability {{ major: 8 minor: 0 }}
  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  device_memory_size: {40 * 2**30}  memory_bandwidth: {1555 * 10**9}  l2_cache_size: {40 * 2**20}
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: {2**31 - 1}  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_block_limit: {2**16}  registers_per_core_limit: {2**16}
  shared_memory_per_block: {48 * 1024}
  shared_memory_per_block_optin: {163 * 1024}
  shared_memory_per_core: {164 * 1024}
}}
"""

_built = {}


@functools.cache
def described_gpu():
    if not gpu_extra_installed():
        pytest.skip("JAX's CUDA plugin is not installed: `make gpu-compile` runs this")
    return topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1").devices[0]


@float64
def compiled_for_gpu(name, args, kwargs):
    """The executable of the kernel `name` for arguments like these."""
    device = described_gpu()

    def described(leaf):
        if not isinstance(leaf, np.ndarray | jax.Array):
            return leaf
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=jax.sharding.SingleDeviceSharding(device))

    args, kwargs = jax.tree.map(described, (args, kwargs))
    with jax.default_device(device):
        lowered = KERNELS[name].lower(*args, **kwargs)
    assert lowered._lowering._platforms == ("cuda",)
    # The calls that launch CUDA twins are compiled, but only a real client can hold the functions behind them.
    lowered._lowering.compile_args["host_callbacks"] = ()
    text = lowered.as_text()
    if text not in _built:
        # JAX cannot read a cached executable back without a device, and tuning would time candidates on one.
        with mock.patch("jax._src.compilation_cache.is_cache_used", return_value=False):
            _built[text] = lowered.compile({"xla_gpu_autotune_level": 0})
    return _built[text]
