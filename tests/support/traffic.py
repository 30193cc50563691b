"""Count what a GPU would be sent: launches, and transfers each way, while the CPU stands in for it.

JAX's transfer guard reports every array or number that goes up, from wherever. Nothing reports one that comes down
from a CPU, because NumPy reads its memory in place. So we switch that off, and NumPy has to ask as it would of a GPU.
"""

import ctypes
import os
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest import mock

import jax
from jax._src.array import ArrayImpl

from volkernels.core.compiling import observing

_BUFFER_SLOT = 20  # of tp_as_buffer, among the pointer-sized fields of a type object
_counts = []


@dataclass
class Traffic:
    launches: int = 0
    """Calls of a JAX kernel or a CUDA twin from the host."""
    uploads: int = 0
    downloads: int = 0
    kernels: list = field(default_factory=list)


def record(**more):
    for traffic in _counts:
        for name, number in more.items():
            setattr(traffic, name, getattr(traffic, name) + number)


@contextmanager
def counting():
    """The traffic of the block, complete once it has ended."""
    traffic = Traffic()

    def launched(name, *call):
        traffic.kernels.append(name)
        traffic.launches += 1

    _counts.append(traffic)
    try:
        with observing(launched), _downloads_counted(), _uploads_counted():
            yield traffic
    finally:
        _counts.remove(traffic)


@contextmanager
def _uploads_counted():
    with tempfile.TemporaryFile() as log:
        errors = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            with jax.transfer_guard_host_to_device("log_explicit"):
                yield
        finally:
            os.dup2(errors, 2)
            os.close(errors)
            log.seek(0)
            record(uploads=log.read().count(b"host-to-device transfer"))


@contextmanager
def _downloads_counted():
    value, fetched = ArrayImpl._value, {}

    def fetch(array):
        record(downloads=id(array) not in fetched)  # JAX keeps the host's copy
        fetched[id(array)] = array
        return value.fget(array)

    slot = ctypes.c_void_p.from_address(id(ArrayImpl) + _BUFFER_SLOT * ctypes.sizeof(ctypes.c_void_p))
    with mock.patch.object(ArrayImpl, "_value", property(fetch)):
        in_place, slot.value = slot.value, None
        try:
            yield
        finally:
            slot.value = in_place
