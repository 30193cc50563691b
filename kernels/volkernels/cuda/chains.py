"""Launch the quantile and joint regressions: a warp for each chain of windows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from volkernels import alternation, simplex
from volkernels.cuda.runtime import WARP, Runtime
from volkernels.joint_regression import JointFits
from volkernels.layout import current_layout
from volkernels.quantile_regression import QuantileFits
from volkernels.status import Status
from volkernels.tail_design import Design

_SHORTEST_CHAIN = 8
"""A cold start costs as much as dozens of warm ones, so shorter chains would finish no sooner."""
_SCRATCH = (np.int8, np.int64, np.float64)

_SIMPLEX = {
    **{name: getattr(simplex, name) for name in ("MOST_PIVOTS", "ROUNDING", "REDUNDANCY", "SINGULAR")},
    **{status.name: status for status in (Status.OK, Status.COLLINEAR, Status.NOT_CONVERGED)},
}
_ALTERNATION = {
    name: getattr(alternation, name)
    for name in ("MOST_ROUNDS", "WARM_STEPS", "MOST_STEPS", "TOLERANCE", "LEAST_CURVATURE")
}


def quantile_chains(
    runtime: Runtime, design: Design, levels: Float[np.ndarray, " levels"], edges: Int[np.ndarray, " n"]
) -> QuantileFits:
    if not _suits_a_warp(design):
        return NotImplemented
    shape = (len(levels), design.fits)
    coefficients, status = runtime.empty((*shape, _width(design))), runtime.empty(shape, np.int8)
    launch = _launcher(runtime, "quantile_chains", _SIMPLEX, design, len(edges) - 1, len(levels))
    launch(runtime.read(levels), coefficients, status)
    return QuantileFits(design.unscaled(runtime.to_numpy(coefficients)), runtime.to_numpy(status))


def joint_chains(runtime: Runtime, design: Design, ranges: Float[np.ndarray, "fits 2"], level: float) -> JointFits:
    if not _suits_a_warp(design):
        return NotImplemented
    var, es = (runtime.empty((design.fits, _width(design))) for _ in range(2))
    status = runtime.empty((design.fits,), np.int8)
    launch = _launcher(runtime, "joint_chains", _SIMPLEX | _ALTERNATION, design, current_layout().chains, 1)
    launch(runtime.read(ranges), float(level), var, es, status)
    return JointFits(*(design.unscaled(runtime.to_numpy(fit)) for fit in (var, es)), runtime.to_numpy(status))


def _width(design: Design) -> int:
    return design.caps.shape[-1]


def _suits_a_warp(design: Design) -> bool:
    """Each regressor needs a lane."""
    return design.fits > 0 and _width(design) <= WARP


def _launcher(
    runtime: Runtime, name: str, constants: dict[str, Any], design: Design, chains: int, levels: int
) -> Callable[..., None]:
    """The kernel, with its grid and with the arguments that both kernels begin with."""
    x, *series = design.rows
    start, stop, caps = (values[: design.fits] for values in (design.start, design.stop, design.caps))
    room = -(-int((stop - start).max()) // WARP) * WARP
    bytes_per_chain = levels * room * sum(np.dtype(dtype).itemsize for dtype in _SCRATCH)
    chains = current_layout().batch(bytes_per_chain, min(chains, -(-design.fits // _SHORTEST_CHAIN)))
    rows = (runtime.read(x.swapaxes(0, 1)[: design.regressors]), *map(runtime.read, series), design.rows.y.size)
    windows = (runtime.read(start, np.int64), runtime.read(stop, np.int64), runtime.read(caps), design.fits)
    scratch = (*(runtime.empty((levels, chains, room), dtype) for dtype in _SCRATCH), room)
    kernel = runtime.kernel(name, WIDTH=_width(design), **constants)
    return lambda *own: kernel((chains, levels), (WARP,), *rows, *windows, design.regressors, *scratch, *own)
