"""Launch the quantile and joint regressions: a warp for each chain of windows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from volkernels.core.cuda.runtime import WARP, Runtime
from volkernels.core.layout import current_layout
from volkernels.core.status import Status
from volkernels.regression import alternation, simplex
from volkernels.regression.joint_regression import JointFits
from volkernels.regression.quantile_regression import QuantileFits
from volkernels.regression.tail_design import Design, Rows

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


class _Windows(NamedTuple):
    """What both kernels fit, without the padding that JAX needs."""

    rows: Rows
    regressors: int
    start: Int[np.ndarray, " fits"]
    stop: Int[np.ndarray, " fits"]
    caps: Float[np.ndarray, "fits 2 width"]

    @classmethod
    def of(cls, design: Design) -> "_Windows":
        real = slice(design.fits)
        return cls(design.rows, design.regressors, design.start[real], design.stop[real], design.caps[real])


def quantile_chains(
    runtime: Runtime, design: Design, levels: Float[np.ndarray, " levels"], edges: Int[np.ndarray, " n"]
) -> QuantileFits:
    width = design.rows.x.shape[1]
    if width > WARP or not design.fits:
        return NotImplemented
    shape, chains = (len(levels), design.fits), min(len(edges) - 1, -(-design.fits // _SHORTEST_CHAIN))
    coefficients, status = runtime.empty((*shape, width)), runtime.empty(shape, np.int8)
    launch = _launcher(runtime, "quantile_chains", _SIMPLEX, _Windows.of(design), chains, len(levels))
    launch(runtime.read(levels), coefficients, status)
    return QuantileFits(design.unscaled(runtime.to_numpy(coefficients)), runtime.to_numpy(status))


def joint_chains(runtime: Runtime, design: Design, ranges: Float[np.ndarray, "fits 2"], level: float) -> JointFits:
    if design.rows.x.shape[1] > WARP or not design.fits:
        return NotImplemented
    var, es, status = _joint_fits(runtime, _Windows.of(design), -(-design.fits // _SHORTEST_CHAIN), 0, ranges, level)
    return JointFits(design.unscaled(var), design.unscaled(es), status)


def joint_draws(
    runtime: Runtime, design: Design, counts: Int[np.ndarray, "draws rows"], extremes: np.ndarray, level: float
) -> JointFits:
    """A resample is the whole sample with weights of its own. One is a poor start for the next, so none need wait."""
    if design.rows.x.shape[1] > WARP:
        return NotImplemented
    days, batches = counts.shape[1], []
    most = current_layout().batch(8 * days, len(counts))
    for batch in np.split(counts, range(most, len(counts), most)):
        rows, draws = design.rows._replace(weight=batch.astype(np.float64)), len(batch)
        caps = np.tile(design.caps[0], (draws, 1, 1))
        windows = _Windows(rows, design.regressors, np.full(draws, 0), np.full(draws, days), caps)
        batches.append(_joint_fits(runtime, windows, draws, days, np.tile(extremes, (draws, 1)), level))
    var, es, status = map(np.concatenate, zip(*batches, strict=True))
    return JointFits(var[:, : design.regressors] / design.scale, es[:, : design.regressors] / design.scale, status)


def _joint_fits(
    runtime: Runtime, windows: _Windows, chains: int, weight_stride: int, ranges: np.ndarray, level: float
) -> JointFits:
    fits, _, width = windows.caps.shape
    results = (runtime.empty((fits, width)), runtime.empty((fits, width)), runtime.empty((fits,), np.int8))
    chains = min(chains, current_layout().chains)
    launch = _launcher(runtime, "joint_chains", _SIMPLEX | _ALTERNATION, windows, chains, 1)
    launch(weight_stride, runtime.read(ranges), float(level), *results)
    return JointFits(*map(runtime.to_numpy, results))


def _launcher(
    runtime: Runtime, name: str, constants: dict[str, Any], windows: _Windows, chains: int, levels: int
) -> Callable[..., None]:
    """The kernel, with its grid and with the arguments that both kernels begin with. Each regressor needs a lane."""
    (x, *series), regressors, start, stop, caps = windows
    room = -(-int((stop - start).max()) // WARP) * WARP
    chains = current_layout().batch(levels * room * sum(np.dtype(dtype).itemsize for dtype in _SCRATCH), chains)
    rows = (runtime.read(x.swapaxes(0, 1)[:regressors]), *map(runtime.read, series), windows.rows.y.size)
    bounds = (runtime.read(start, np.int64), runtime.read(stop, np.int64), runtime.read(caps), len(start))
    scratch = (*(runtime.empty((levels, chains, room), dtype) for dtype in _SCRATCH), room)
    kernel = runtime.kernel(name, WIDTH=x.shape[1], **constants)
    return lambda *own: kernel((chains, levels), (WARP,), *rows, *bounds, regressors, *scratch, *own)
