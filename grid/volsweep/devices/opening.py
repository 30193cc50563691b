"""The device that a process computes on. JAX is imported only when one is opened."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from volkernels.core.layout import Layout, current_layout, using_layout
from volsweep.devices.cpu_alone import cpu_device, release_jax, without_cuda
from volsweep.devices.probing import explained, probe

if TYPE_CHECKING:
    from volkernels.gpu.checking import Check
    from volsweep.models.family import Family

T = TypeVar("T")

_GPU_CHAINS = 256
_SMALLEST_BATCH = 2**20
_OUT_OF_MEMORY = ("RESOURCE_EXHAUSTED", "CUDA_ERROR_OUT_OF_MEMORY", "cudaErrorMemoryAllocation")


class DeviceError(RuntimeError):
    """A GPU is absent, or its kernels do not run or disagree with the CPU's."""


class Device(NamedTuple):
    jax_device: Any
    layout: Layout

    @contextmanager
    def in_use(self) -> Iterator[None]:
        import jax

        alone = without_cuda() if self.jax_device.platform == "cpu" else nullcontext()
        with alone, jax.default_device(self.jax_device), using_layout(self.layout):
            yield


def open_cpu() -> Device:
    """The CPU. Neither this nor its `in_use` starts CUDA, so it takes no GPU memory and survives a broken driver."""
    return Device(cpu_device(), Layout())


@contextmanager
def on_cpu() -> Iterator[None]:
    """Also a decorator, for an entry point that has no `device` to choose."""
    with open_cpu().in_use():
        yield


def on_chosen_device() -> AbstractContextManager[None]:
    """The GPU if the caller has one in use, and otherwise the CPU: never whatever JAX would pick by itself."""
    return nullcontext() if current_layout().wide else on_cpu()


def placed(family: "Family", kind: str) -> AbstractContextManager[None]:
    """Within a GPU's `in_use`, go back to the CPU if `kind`, the study's device, is auto and a GPU cannot help."""
    stays = kind != "auto" or family.suits_gpu or not current_layout().wide
    return nullcontext() if stays else on_cpu()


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

    release_jax()
    try:
        jax_device = jax.devices("cuda")[0]
    except RuntimeError as error:
        raise DeviceError(why_no_gpu() or explained(str(error))) from None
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


def count_gpus() -> int:
    """Asked of another process, so that the driver holds no GPU memory and starts Ray before it starts JAX."""
    return probe().gpus


def why_no_gpu() -> str | None:
    """The cause and the way out, in whole sentences, or None if there is a GPU."""
    return probe().reason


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
            chains = max(min(2, layout.chains), layout.chains // 4)  # a wide layout stays wide
            layout = layout._replace(chains=chains, batch_bytes=layout.batch_bytes // 4)
