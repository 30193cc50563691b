"""Launch the GARCH family's likelihoods: a thread for each window, and all windows at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from volkernels.core.cuda.runtime import WARP, Runtime
from volkernels.likelihood.garch_likelihoods import Likelihoods

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_THREADS = WARP
"""A few thousand windows reach all of a device's multiprocessors only in small blocks."""
_JOHNSON = {"sst": 0, "jsu": 1}


def egarch_likelihood(
    runtime: Runtime, parameters: Floats, caps: Floats, start: Indices, stop: Indices, days: Floats, distribution: str
) -> Likelihoods:
    if distribution not in _JOHNSON:
        return NotImplemented
    variant = {"REGRESSORS": caps.shape[2], "JOHNSON": _JOHNSON[distribution]}
    kernel = runtime.kernel("egarch_likelihood", THREADS=_THREADS, **variant)
    return _walked(runtime, kernel, parameters, start, stop, days, caps)


def garch_likelihood(
    runtime: Runtime, parameters: Floats, start: Indices, stop: Indices, returns: Floats
) -> Likelihoods:
    return _walked(runtime, runtime.kernel("garch_likelihood", THREADS=_THREADS), parameters, start, stop, returns)


def _walked(
    runtime: Runtime, kernel: Callable[..., None], parameters: Floats, start: Indices, stop: Indices, *own: Floats
) -> Likelihoods:
    windows, count = parameters.shape
    xp = parameters.__array_namespace__()
    bounds, doubles = xp.column_stack([start, stop]).astype(np.int64), [xp.asarray(array, float) for array in own]
    launch = (-(-windows // _THREADS),), (_THREADS,), (windows, 2 + count)
    table = runtime.table(kernel, *launch, parameters.astype(float), bounds, windows, runtime.RESULT, *doubles)
    return Likelihoods(table[:, 0], table[:, 2:], table[:, 1])
