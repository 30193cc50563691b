"""One Ray actor. It sets up its process before JAX is imported, since JAX reads its environment only once."""

import os
import pickle
import platform
from pathlib import Path
from typing import Any

from volsweep.foundation.versions import versions

_ONE_THREAD = dict.fromkeys(["PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"], "1")


class Worker:
    def open(self, gpu_share: float, compilations: str | None) -> tuple[dict[str, Any], dict[str, str], str | None]:
        """A description of this worker, its versions, and why its GPU cannot be used if that is so."""
        os.environ.update(_ONE_THREAD, XLA_PYTHON_CLIENT_PREALLOCATE="false")
        if not gpu_share:
            os.environ["JAX_PLATFORMS"] = "cpu"
        import jax
        import ray
        from threadpoolctl import threadpool_limits

        from volsweep.devices import opening as devices
        from volsweep.execution import work  # noqa: F401 (imported now, so that no task pays for it)

        threadpool_limits(1)
        if compilations:
            devices.keep_compilations(Path(compilations))
        self._compiling = 0.0
        jax.monitoring.register_event_duration_secs_listener(self._on_duration)
        problem = None
        try:
            self._device = devices.open_gpu(gpu_share) if gpu_share else devices.open_cpu()
        except devices.DeviceError as error:
            self._device, problem = devices.open_cpu(), str(error)
        description = {
            "host": platform.node(),
            "node": ray.get_runtime_context().get_node_id()[:8],
            "pid": os.getpid(),
            "device": "gpu" if gpu_share and not problem else "cpu",
            "gpus_reserved": gpu_share,
        }
        return description, versions(), problem

    def run(self, panel: bytes | None, call: bytes) -> tuple[bytes, float]:
        """The pickled result, and the seconds of it that went on compiling."""
        self._compiling = 0.0
        function, arguments = pickle.loads(call)
        with self._device.in_use():
            result = function(*(() if panel is None else (pickle.loads(panel),)), *arguments)
        return pickle.dumps(result, pickle.HIGHEST_PROTOCOL), self._compiling

    def _on_duration(self, event: str, duration_secs: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            self._compiling += duration_secs
