"""A stand-in for CuPy that builds CUDA source for the host, and is stricter than a device about how it is launched."""

import contextlib
import ctypes
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from jax.experimental.buffer_callback import Buffer

from support.traffic import record

SHIM = Path(__file__).with_name("cuda_shim.h")
POISON = np.frombuffer(np.uint64(0x7FF5A5A57FF5A5A5).tobytes(), np.uint8)
MARGIN = 4096


class LaunchError(Exception):
    pass


class DeviceArray:
    """Memory between poisoned margins. Like CuPy's arrays, it cannot be read as if it were on the host."""

    def __init__(self, shape, dtype):
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        room = np.tile(POISON, (size + 2 * MARGIN) // 8 + 9)
        room = room[-room.ctypes.data % 64 :]
        self.values = room[MARGIN : MARGIN + size].view(dtype).reshape(shape)
        self._margins = room[:MARGIN], room[MARGIN + size :]
        self._poison = self._margin_bytes()

    def _margin_bytes(self):
        return [margin.tobytes() for margin in self._margins]

    def overrun(self):
        return self._margin_bytes() != self._poison

    def __dlpack__(self, **options):
        return self.values.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.values.__dlpack_device__()


class LentArray(DeviceArray):
    """One of XLA's own buffers."""

    def __init__(self, buffer):
        self.values, self._margins, self._poison = np.asarray(buffer), (), []


@functools.cache
def built(code, name):
    if not shutil.which("g++"):
        pytest.skip("g++ is not installed")
    # Like the device's compiler, fuse products into sums. Fortified longjmp would refuse to switch stacks.
    flags = ["-std=c++17", "-O2", "-march=native", "-ffp-contract=fast", "-U_FORTIFY_SOURCE", "-shared", "-fPIC"]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / f"{name}.so"
        command = ["g++", *flags, "-include", SHIM, "-x", "c++", "-", "-o", library]
        done = subprocess.run(command, input=f"{code}\nEXPORT({name})\n", capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return ctypes.CDLL(str(library))


class HostCupy:
    """`backwards` reverses the order of blocks and threads. An array above `memory` bytes is refused."""

    def __init__(self, backwards=False, memory=2**31):
        self.backwards, self.memory = backwards, memory
        self.sources = []
        self.launches = []
        self.cuda = SimpleNamespace(Stream=SimpleNamespace(from_external=contextlib.nullcontext))

    def empty(self, shape, dtype):
        if np.prod(shape) * np.dtype(dtype).itemsize > self.memory:
            raise MemoryError(f"Out of memory allocating {shape}")
        return DeviceArray(shape, dtype)

    def asarray(self, values):
        if isinstance(values, Buffer):
            return LentArray(values)
        record(uploads=1)
        return self._holding(values)

    def _holding(self, values):
        array = self.empty(values.shape, values.dtype)
        array.values[...] = values
        return array

    def from_dlpack(self, array):
        return self._holding(np.from_dlpack(array))

    def ascontiguousarray(self, array, dtype):
        return self._holding(array.values.astype(dtype))

    def asnumpy(self, array):
        record(downloads=1)
        return array.values.copy()

    def RawModule(self, *, code, options):
        return _Module(self, code, options)


class _Module:
    def __init__(self, cupy, code, options):
        self.cupy, self.code, self.options = cupy, code, options

    def get_function(self, name):
        self.cupy.sources.append((name, self.code, self.options))
        return functools.partial(self._launch, name, built(self.code, name))

    def _launch(self, name, library, grid, block, arguments):
        shape = np.array([(*grid, 1, 1)[:3], (*block, 1, 1)[:3]], np.uint32)
        if not shape.all() or shape[0, 1:].max() > 65535 or shape[1].prod() > 1024:
            raise LaunchError(f"{name}: no device takes the grid {grid} of blocks {block}")
        cells = _cells(name, library, arguments)
        pointers = np.array([cell.ctypes.data for cell in cells], np.uintp)
        line = library.shim_launch(shape.ctypes, pointers.ctypes, int(self.cupy.backwards))
        if line:
            raise LaunchError(f"{name}: only some threads reached `{self.code.splitlines()[line - 1].strip()}`")
        if any(isinstance(argument, DeviceArray) and argument.overrun() for argument in arguments):
            raise LaunchError(f"{name}: wrote outside an array")
        self.cupy.launches.append((name, grid))
        record(launches=not any(isinstance(argument, LentArray) for argument in arguments))


def _cells(name, library, arguments):
    """Each argument's bytes. A device would take them on trust, whatever the kernel's parameters are."""
    text = ctypes.create_string_buffer(512)
    library.shim_describe(text)
    kinds = [text.value[at : at + 3].decode() for at in range(0, len(text.value), 3)]
    if len(kinds) != len(arguments):
        raise LaunchError(f"{name}: takes {len(kinds)} arguments, not {len(arguments)}")
    cells = []
    for position, (kind, argument) in enumerate(zip(kinds, arguments, strict=True)):
        if kind[0] == "v" and isinstance(argument, np.generic) and argument.dtype == kind[1:]:
            cells.append(np.array(argument))
        elif kind[0] != "v" and isinstance(argument, DeviceArray) and argument.values.dtype == kind[1:]:
            cells.append(np.array(argument.values.ctypes.data, np.uintp))
        else:
            raise LaunchError(f"{name}: argument {position} does not fit its parameter, {kind}")
    return cells
