"""Compute on the CPU without starting CUDA, and leave JAX unstarted for whoever uses it next.

Any use of JAX starts every installed back end, once and for good: CUDA's takes most of the GPU's memory, or raises if
its driver is broken. The public way out, JAX_PLATFORMS=cpu, would deny the GPU to the caller's own code for the rest
of the process. So where the CUDA plugin is installed and JAX has not started, we make a CPU client of our own, and
show it as JAX's only back end while we compute. That takes JAX's private table of back ends.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from volsweep.devices.probing import gpu_extra_installed

_lock = threading.RLock()
_users = 0
_displaced: dict[str, Any] = {}
"""JAX's own entries, while ours stand in their place."""


def cpu_device() -> Any:
    import jax

    with without_cuda():
        return jax.devices("cpu")[0]


@contextmanager
def without_cuda() -> Iterator[None]:
    global _users
    from jax._src import xla_bridge

    with _lock:
        if not xla_bridge.backends_are_initialized() and gpu_extra_installed():
            client = _client()
            ours = {"_backends": {"cpu": client}, "_default_backend": client, "_plugins_registered": True}
            _displaced.update({name: getattr(xla_bridge, name) for name in ours})
            _show(ours)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                release_jax()


def release_jax() -> None:
    """Let the next use of JAX start its own back ends."""
    with _lock:
        if _displaced:
            _show(_displaced)
            _displaced.clear()


@cache
def _client() -> Any:
    from jax._src import xla_bridge

    return xla_bridge._init_backend("cpu")


def _show(entries: dict[str, Any]) -> None:
    from jax._src import xla_bridge

    for name, value in entries.items():
        setattr(xla_bridge, name, value)
    for remembered in (xla_bridge.get_backend, xla_bridge.local_devices, xla_bridge.process_count):
        remembered.cache_clear()
