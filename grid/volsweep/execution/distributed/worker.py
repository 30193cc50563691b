"""One Ray task. A worker sets up its process before JAX is imported, since JAX reads its environment only once."""

import gc
import os
import pickle
import platform
from functools import cache
from pathlib import Path
from typing import Any

from volsweep.execution.distributed.request import Request, check_versions
from volsweep.foundation.errors import InputError, SweepError
from volsweep.foundation.memory import collect_rarely, keep_freed_memory
from volsweep.foundation.versions import versions

_ONE_THREAD = dict.fromkeys(["PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"], "1")
_compiling: list[float] = []


def run(request: Request, gpu: bool, number: int, call: bytes | None, leaves: int, *needs: Any) -> Any:
    """Who ran it, notes, the seconds spent compiling and the pickled answer; and then each thing that it leaves."""
    import ray
    from ray.experimental import internal_kv

    context, host = ray.get_runtime_context(), platform.node()
    if request.address:
        check_versions(host, versions(), request.versions)
    share = request.gpus_per_worker * gpu
    device, problem = _opened(share, request.compilations)
    if problem and request.device == "gpu":
        raise InputError(f"device: on {host}: {problem}")
    notes = [f"A GPU on {host} was not used: {problem}"] if problem else []
    who = {"host": host, "node": context.get_node_id(), "pid": os.getpid()}
    who |= {"device": "gpu" if gpu and not problem else "cpu", "gpus_reserved": share}
    if call is None:
        return who, notes, 0.0, None

    # Ray retries in silence, so a task leaves a mark while it runs.
    mark = f"volsweep {context.get_job_id()} {number}".encode()
    if internal_kv._internal_kv_put(mark, b"", overwrite=False):
        notes.append("A worker was lost, and its task was run again.")
    _compiling.clear()
    try:
        function, arguments = pickle.loads(call)
        with device.in_use():
            answer, left = function(*arguments, *needs)
    except (InputError, SweepError, OSError, MemoryError) as error:  # the driver raises it
        answer, left = error, [None] * leaves
    internal_kv._internal_kv_del(mark)
    first = who, notes, sum(_compiling), pickle.dumps(answer, pickle.HIGHEST_PROTOCOL)
    return (first, *left) if leaves else first


@cache
def _opened(gpu_share: float, compilations: str | None) -> tuple[Any, str | None]:
    """The device, and why the GPU cannot be used if that is so. Ray gives GPU and CPU tasks different processes."""
    os.environ.update(_ONE_THREAD, XLA_PYTHON_CLIENT_PREALLOCATE="false")
    if not gpu_share:
        os.environ["JAX_PLATFORMS"] = "cpu"
    collect_rarely()
    keep_freed_memory()
    import jax
    from threadpoolctl import threadpool_limits

    from volsweep.devices import opening
    from volsweep.devices.compilations import keep_compilations
    from volsweep.execution import working  # noqa: F401 (imported now, so that no task pays for it)

    gc.freeze()
    threadpool_limits(1)
    if compilations:
        keep_compilations(Path(compilations))
    jax.monitoring.register_event_duration_secs_listener(_on_duration)
    try:
        return opening.open_gpu(gpu_share) if gpu_share else opening.open_cpu(), None
    except opening.DeviceError as error:
        return opening.open_cpu(), str(error)


def _on_duration(event: str, duration_secs: float, **_: Any) -> None:
    if event.startswith("/jax/core/compile/"):
        _compiling.append(duration_secs)
