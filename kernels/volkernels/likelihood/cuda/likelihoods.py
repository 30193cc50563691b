"""Launch the GARCH family's likelihoods: a thread for each window, and all windows at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from volkernels.core.cuda.runtime import WARP, Runtime
from volkernels.likelihood.walking import Likelihoods

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_THREADS = WARP
"""A few thousand windows reach all of a device's multiprocessors only in small blocks."""
_DENSITIES = {"normal": 0, "sst": 1, "jsu": 2}
"""As `densities.cuh` numbers them."""


def egarch_likelihood(
    runtime: Runtime, parameters: Floats, caps: Floats, start: Indices, stop: Indices, days: Floats, density: str
) -> Likelihoods:
    kernel = runtime.kernel(
        "egarch_likelihood", THREADS=_THREADS, REGRESSORS=caps.shape[2], DENSITY=_DENSITIES[density]
    )
    return _walked(runtime, kernel, parameters, start, stop, days, caps)


def garch_likelihood(
    runtime: Runtime, parameters: Floats, start: Indices, stop: Indices, returns: Floats, density: str = "normal"
) -> Likelihoods:
    variant = {"CONSTANTS": parameters.shape[1] - 6, "DENSITY": _DENSITIES[density]}
    kernel = runtime.kernel("garch_likelihood", THREADS=_THREADS, **variant)
    return _walked(runtime, kernel, parameters, start, stop, returns)


def realized_garch_likelihood(
    runtime: Runtime, parameters: Floats, start: Indices, stop: Indices, days: Floats, density: str
) -> Likelihoods:
    kernel = runtime.kernel("realized_garch_likelihood", THREADS=_THREADS, DENSITY=_DENSITIES[density])
    return _walked(runtime, kernel, parameters, start, stop, days)


def heavy_likelihood(runtime: Runtime, parameters: Floats, start: Indices, stop: Indices, days: Floats) -> Likelihoods:
    return _walked(runtime, runtime.kernel("heavy_likelihood", THREADS=_THREADS), parameters, start, stop, days)


def _walked(
    runtime: Runtime, kernel: Callable[..., None], parameters: Floats, start: Indices, stop: Indices, *own: Floats
) -> Likelihoods:
    windows, count = parameters.shape
    xp = parameters.__array_namespace__()
    bounds, doubles = xp.column_stack([start, stop]).astype(np.int64), [xp.asarray(array, float) for array in own]
    launch = (-(-windows // _THREADS),), (_THREADS,), (windows, 2 + count)
    table = runtime.table(kernel, *launch, parameters.astype(float), bounds, windows, runtime.RESULT, *doubles)
    return Likelihoods(table[:, 0], table[:, 2:], table[:, 1])
