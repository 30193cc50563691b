"""Settings for a process of our own, which a library may not make for its caller."""

import ctypes
import gc
from contextlib import suppress

_MALLOC = {-1: 2**28, -3: 2**25}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD


def collect_rarely() -> None:
    """Imports and plans make many objects and little garbage, and Python would walk them every few hundred."""
    gc.set_threshold(100_000, 20, 20)


def keep_freed_memory() -> None:
    """glibc hands each freed array back to the system, and the page faults of the next can double NumPy's time."""
    with suppress(AttributeError):  # another C library
        for option, size in _MALLOC.items():
            ctypes.CDLL(None).mallopt(option, size)
