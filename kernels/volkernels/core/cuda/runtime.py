"""Compile the CUDA sources with CuPy, launch their kernels, and pass arrays to and from JAX."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from volkernels.core.compiling import float64

WARP = 32
OPTIONS = ("--std=c++17",)

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


@cache
def source_files() -> dict[str, Path]:
    """Every CUDA source and header by name. Each stands in the `cuda` folder of its subject."""
    return {path.name: path for path in Path(__file__).parents[2].glob("*/cuda/*.cu*")}


def source(name: str, constants: dict[str, float]) -> str:
    """A file and its headers as one text, since CuPy keys its cache on the text and would miss a changed header."""
    included: set[str] = set()

    def expanded(file: str) -> str:
        if file in included:
            return ""
        included.add(file)
        text = source_files()[file].read_text(encoding="utf-8")
        return _INCLUDE.sub(lambda line: expanded(line[1]), text)

    literals = {key: int(value) if isinstance(value, int) else float(value) for key, value in constants.items()}
    return "".join(f"#define {key} ({value!r})\n" for key, value in literals.items()) + expanded(f"{name}.cu")


class Runtime:
    """The little of CuPy that the twins need. Kernels take contiguous arrays, 64-bit integers and doubles."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._kernels: dict[tuple[Any, ...], Any] = {}

    def kernel(self, name: str, **constants: float) -> Callable[..., None]:
        """The kernel `name` of the file `name`.cu, as a function of the grid, the block and then its own arguments."""
        key = (name, *constants.items())
        if key not in self._kernels:
            module = self._cupy.RawModule(code=source(name, constants), options=OPTIONS)
            self._kernels[key] = module.get_function(name)

        def launch(grid: tuple[int, ...], block: tuple[int, ...], *arguments: Any) -> None:
            if all(grid):
                self._kernels[key](grid, block, tuple(map(_typed, arguments)))

        return launch

    @float64
    def read(self, array: ArrayLike, dtype: DTypeLike = np.float64) -> Any:
        """An input on the device. One that JAX already holds there is shared by DLPack, not copied."""
        if isinstance(array, jax.Array):
            return self._cupy.ascontiguousarray(self._cupy.from_dlpack(array), dtype)
        return self._cupy.asarray(np.ascontiguousarray(array, dtype))

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Any:
        return self._cupy.empty(shape, dtype)

    def to_numpy(self, array: Any) -> NDArray[Any]:
        return self._cupy.asnumpy(array)

    @float64
    def to_jax(self, array: Any) -> jax.Array:
        """A result, left on the device and handed over by DLPack, which also orders the two libraries' streams."""
        # Waiting keeps JAX from reusing a shared input's memory while the kernel still reads it.
        return jnp.from_dlpack(array).block_until_ready()


def _typed(argument: Any) -> Any:
    if isinstance(argument, int | np.integer):
        return np.int64(argument)
    return np.float64(argument) if isinstance(argument, float | np.floating) else argument
