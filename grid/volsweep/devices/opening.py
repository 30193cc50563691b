"""The device that a process computes on. JAX is imported only when one is opened."""

import hashlib
import importlib.util
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from volkernels.core.layout import Layout, current_layout, using_layout

if TYPE_CHECKING:
    from volkernels.gpu.checking import Check

T = TypeVar("T")

_INSTALL = 'Install the extra on a machine that has one (pip install ".[gpu]" in a clone), or set device=cpu.'
NO_GPU = f"JAX finds no CUDA device. {_INSTALL}"

_GPU_CHAINS = 256
_SMALLEST_BATCH = 2**20
_SECONDS_TO_COUNT = 120
_OUT_OF_MEMORY = ("RESOURCE_EXHAUSTED", "CUDA_ERROR_OUT_OF_MEMORY", "cudaErrorMemoryAllocation")


class DeviceError(RuntimeError):
    """A GPU is absent, or its kernels do not run or disagree with the CPU's."""


class Device(NamedTuple):
    jax_device: Any
    layout: Layout

    @contextmanager
    def in_use(self) -> Iterator[None]:
        import jax

        with jax.default_device(self.jax_device), using_layout(self.layout):
            yield


def open_cpu() -> Device:
    import jax

    return Device(jax.devices("cpu")[0], Layout())


def open_gpu(share: float = 1) -> Device:
    """This process's GPU, checked against the CPU, with batches sized to its `share` of the memory."""
    device = unchecked_gpu(share)
    failed = [f"{check.job} by {check.difference:.1e}" for check in check_gpu(device) if not check.passed]
    if failed:
        raise DeviceError(
            f"the {device.jax_device.device_kind} differs from the CPU: {', '.join(failed)}. "
            "Set device=cpu, and report this with the output of `volsweep doctor`."
        )
    return device


def unchecked_gpu(share: float = 1) -> Device:
    # JAX reads these when it starts. Left alone, it takes three quarters of the memory at once and never returns it.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if share < 1 and "XLA_CLIENT_MEM_FRACTION" not in os.environ:
        os.environ.setdefault("XLA_PYTHON_CLIENT_MEM_FRACTION", f"{0.6 * share:.3f}")
    import jax

    from volkernels.gpu.twins import cuda_twins

    try:
        jax_device = jax.devices("cuda")[0]
    except RuntimeError:
        raise DeviceError(NO_GPU) from None
    try:
        import cupy

        free, total = cupy.cuda.runtime.memGetInfo()
    except (ImportError, RuntimeError) as error:
        raise DeviceError(
            f"JAX finds a CUDA device, but CuPy does not start ({str(error).strip()}). Install the CuPy that "
            "matches JAX (cupy-cuda13x with jax[cuda13], cupy-cuda12x with jax[cuda12]), or set device=cpu."
        ) from None
    if share < 1:
        cupy.get_default_memory_pool().set_limit(fraction=0.3 * share)
    # A kernel holds several arrays the size of its batch.
    batch_bytes = max(_SMALLEST_BATCH, int(min(free, total * share)) // 8)
    return Device(jax_device, Layout(_GPU_CHAINS, batch_bytes, cuda_twins(cupy)))


def check_gpu(device: Device) -> "list[Check]":
    from volkernels.gpu.checking import check_kernels

    try:
        return check_kernels(open_cpu().in_use, device.in_use)
    except Exception as error:
        raise DeviceError(
            f"the kernels do not run on the {device.jax_device.device_kind} ({type(error).__name__}: {error}). "
            "Check that the driver supports the CUDA version of JAX and CuPy, or set device=cpu."
        ) from error


@cache
def count_gpus() -> int:
    """Asked of another process, so that the driver holds no GPU memory and starts Ray before it starts JAX."""
    if not any(importlib.util.find_spec(f"jax_cuda{version}_plugin") for version in (12, 13)):
        return 0
    command = [sys.executable, "-c", "import jax; print(len(jax.devices('cuda')))"]
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    try:
        answer = subprocess.run(command, env=environment, capture_output=True, check=True, timeout=_SECONDS_TO_COUNT)
    except subprocess.SubprocessError:
        return 0
    return int(answer.stdout.split()[-1])


def shrinking_batches(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function`, and call it again with batches a quarter the size each time that memory runs out."""
    layout = current_layout()
    while True:
        try:
            with using_layout(layout):
                return function(*arguments)
        except (MemoryError, RuntimeError, ValueError) as error:
            # CuPy's pool raises a MemoryError. JAX and CUDA itself say so in their messages.
            out_of_memory = isinstance(error, MemoryError) or any(words in str(error) for words in _OUT_OF_MEMORY)
            if not out_of_memory or layout.batch_bytes <= _SMALLEST_BATCH:
                raise
            layout = layout._replace(chains=max(1, layout.chains // 4), batch_bytes=layout.batch_bytes // 4)


def keep_compilations(folder: Path) -> None:
    """Keep compiled kernels between runs. This sets JAX's global state, so it is for our own processes alone."""
    import jax

    # Compiled code uses this processor's instructions, and a store may sit on a disk that others share.
    host = hashlib.sha256(repr((platform.node(), platform.machine())).encode()).hexdigest()[:12]
    jax.config.update("jax_compilation_cache_dir", str(folder / host))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
