"""Compile CUDA source for a device that need not be present, with the compiler that CuPy uses."""

import ctypes
import functools
from importlib import metadata

import pytest


@functools.cache
def _library():
    try:
        files = metadata.files("nvidia-cuda-nvrtc")
    except metadata.PackageNotFoundError:
        pytest.skip("nvidia-cuda-nvrtc is not installed")
    # NVRTC opens its built-ins by name, and finds them only if they are loaded already.
    builtins, compiler = (
        next(file.locate() for file in files if file.name.startswith(name))
        for name in ("libnvrtc-builtins.so", "libnvrtc.so")
    )
    ctypes.CDLL(str(builtins))
    return ctypes.CDLL(str(compiler))


def _output(program, kind):
    size = ctypes.c_size_t()
    getattr(_library(), f"nvrtcGet{kind}Size")(program, ctypes.byref(size))
    buffer = ctypes.create_string_buffer(size.value)
    getattr(_library(), f"nvrtcGet{kind}")(program, buffer)
    return buffer.raw


def compiled(code, options):
    """The machine code, which is empty after an error, and the compiler's log."""
    program = ctypes.c_void_p()
    assert _library().nvrtcCreateProgram(ctypes.byref(program), code.encode(), b"kernel.cu", 0, None, None) == 0
    words = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
    failed = _library().nvrtcCompileProgram(program, len(options), words)
    binary, log = b"" if failed else _output(program, "CUBIN"), _output(program, "ProgramLog")
    _library().nvrtcDestroyProgram(ctypes.byref(program))
    return binary, log.decode().rstrip("\0")
