"""Keep compiled kernels in the store, for other workers and later runs."""

import functools
import hashlib
import os
import pickle
import platform
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

import volkernels
from volkernels.core.compiling import Call, use_executables
from volsweep.foundation.files import write_atomically

_DIGEST = hashlib.sha256().digest_size


def keep_compilations(folder: Path) -> None:
    """This sets global state, so it is for our own processes alone."""
    # Compiled code uses this processor's instructions, and a store may sit on a disk that others share.
    host = folder / hashlib.sha256(repr((platform.node(), _processor())).encode()).hexdigest()[:12]
    jax.config.update("jax_compilation_cache_dir", str(host))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    use_executables(_Executables(host))
    # These two would use the home folder, and that of a local Ray worker ends with the run.
    os.environ.setdefault("CUPY_CACHE_DIR", str(folder / "cupy"))
    os.environ.setdefault("CUDA_CACHE_PATH", str(folder / "cuda"))


class _Executables:
    """A CPU's kernels by their source and their arguments' types.

    JAX's own cache knows a kernel by its traced program, and tracing takes up to a third as long as compiling.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._hits = folder, 0
        jax.monitoring.register_event_listener(self._on_event)

    def __call__(self, call: Call) -> Callable[..., Any]:
        described = repr(
            (_source(), jax.__version__, jaxlib.__version__, os.environ.get("XLA_FLAGS"), call.description)
        )
        file = self._folder / f"{hashlib.sha256(described.encode()).hexdigest()}.kernel"
        with suppress(OSError):
            content = file.read_bytes()
            if hashlib.sha256(content[_DIGEST:]).digest() == content[:_DIGEST]:
                return serialize_executable.deserialize_and_load(*pickle.loads(content[_DIGEST:]))
        hits, lowered = self._hits, call.lowered()
        compiled = lowered.compile()
        # What came from JAX's cache loses its code when it is serialized again, and only tracing loads LAPACK.
        if self._hits == hits and "lapack_" not in lowered.as_text():
            content = pickle.dumps(serialize_executable.serialize(compiled))
            with suppress(OSError):
                write_atomically(file, hashlib.sha256(content).digest() + content)
        return compiled

    def _on_event(self, event: str, **_: Any) -> None:
        self._hits += event == "/jax/compilation_cache/cache_hits"


def _processor() -> list[str]:
    """Its kind and its instructions. Containers on different machines may have one host name."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        return [platform.machine(), next((line for line in lines if line.startswith(("flags", "Features"))), "")]
    return [platform.machine()]


@functools.cache
def _source() -> str:
    files = sorted(Path(volkernels.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
