"""Joint regression of VaR and ES (Dimitriadis and Bayer 2019), on moving windows and on resamples of one sample."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from volkernels.core.capping import order_statistic
from volkernels.core.compiling import kernel, pad, replaceable
from volkernels.core.fusing import fused
from volkernels.core.status import Status
from volkernels.core.windows import Caps, Window
from volkernels.regression.alternation import Starts, joint_fit, no_starts
from volkernels.regression.simplex import WIDE_VECTORS, Problem, Vertex, at, capped, empty_vertex, put
from volkernels.regression.tail_design import Design, Rows, checked_levels, tail_design

_DRAWS = 250
"""Resamples in each call."""
_NO_GAP = 1e-5
"""An ES this near its VaR, as a share of the range of the returns, differs by the optimiser's error alone."""

_Outputs = tuple[Array, ...]


class JointFits(NamedTuple):
    var: Float[np.ndarray, "fits regressors"]
    es: Float[np.ndarray, "fits regressors"]
    status: Int[np.ndarray, " fits"]


def rolling_joint_regression(
    x: ArrayLike, y: ArrayLike, level: float, window: Window, *, caps: Caps | None = None
) -> JointFits:
    """The coefficients of the left tail's VaR and ES that minimise each window's FZ0 loss. `x` starts with a constant.

    As in R's esreg, the loss is taken on returns less the window's maximum, and the intercepts are restored.
    """
    level, design = float(checked_levels(level)), tail_design(x, y, window, caps=caps)
    _check_intercept(x)
    returns, start, stop = np.asarray(y, np.float64), design.start[: design.fits], design.stop[: design.fits]
    ranges = np.column_stack([order_statistic(returns, start, stop, rank) for rank in (0 * start, stop - start - 1)])
    return _with_empty_tails_named(joint_windows(design, ranges, level), design, ranges)


def resampled_joint_regression(x: ArrayLike, y: ArrayLike, level: float, counts: ArrayLike) -> JointFits:
    """A fit for each row of `counts`, which says how often a resample holds each row of the data.

    Every resample keeps the whole sample's maximum, so that all minimise the same loss.
    """
    returns, repeats = np.asarray(y, np.float64), np.asarray(counts)
    level, design = float(checked_levels(level)), tail_design(x, y, len(returns), least_width=2)
    _check_intercept(x)
    if repeats.shape[1:] != returns.shape or not repeats.size or repeats.dtype != np.uint8:
        raise ValueError(f"counts must be of the type uint8 and the shape (draws, {len(returns)} rows)")
    ranges = np.array([[returns.min(), returns.max()]])
    batches = []
    for first in range(0, len(repeats), _DRAWS):
        batch = repeats[first : first + _DRAWS]
        weights = pad(batch, _DRAWS, design.rows.y.size).reshape(_DRAWS, *design.rows.y.shape)
        fits = _fit_draws(design.rows, weights, ranges[0], len(returns), len(batch), design.regressors, level)
        batches.append([np.asarray(values)[: len(batch)] for values in fits])
    var, es, status = map(np.concatenate, zip(*batches, strict=True))
    var, es = (values[:, : design.regressors] / design.scale for values in (var, es))
    return _with_empty_tails_named(JointFits(var, es, status.astype(np.int8)), design, ranges)


@replaceable("joint_chains")
def joint_windows(design: Design, ranges: Float[np.ndarray, "fits 2"], level: float) -> JointFits:
    """Fit each window, given its least and greatest return. No fit depends on the one before it, save in speed."""
    arrays = (design.rows, design.start, design.stop, design.caps, design.slides, pad(ranges, len(design.start)))
    var, es, status = _fit_windows(*arrays, design.fits, design.regressors, level)
    return JointFits(design.unscaled(var), design.unscaled(es), np.array(status, np.int8)[: design.fits])


def _check_intercept(x: ArrayLike) -> None:
    if (np.asarray(x)[:, 0] != 1).any():
        raise ValueError("the first column of x must be all ones: the fit needs an intercept")


def _with_empty_tails_named(fits: JointFits, design: Design, ranges: Float[np.ndarray, "fits 2"]) -> JointFits:
    """With no row below the VaR, the best ES is the VaR itself."""
    no_tail = np.abs((fits.es - fits.var) * design.scale).max(axis=1) <= _NO_GAP * (ranges[:, 1] - ranges[:, 0])
    status = np.where(design.constant, Status.CONSTANT_WINDOW, np.where(no_tail, Status.TOO_FEW_TAIL_DAYS, fits.status))
    return JointFits(fits.var, np.where(no_tail[:, None], fits.var, fits.es), status.astype(np.int8))


@kernel(options=WIDE_VECTORS)
@fused
def _fit_windows(
    rows: Rows,
    start: Int[Array, " fits"],
    stop: Int[Array, " fits"],
    caps: Float[Array, "fits 2 width"],
    slides: Bool[Array, " fits"],
    ranges: Float[Array, "fits 2"],
    fits: Int[Array, ""],
    regressors: Int[Array, ""],
    level: Float[Array, ""],
) -> _Outputs:
    def fit(i: Array, state: tuple[Vertex, Starts, Array, _Outputs]) -> tuple[Vertex, Starts, Array, _Outputs]:
        vertex, starts, x, outputs = state
        problem = capped(Problem(rows, at(start, i), at(stop, i), level), x, at(caps, i), ~at(slides, i))
        vertex, starts, results = joint_fit(problem, vertex, starts, regressors, at(ranges, i))
        return vertex, starts, problem.rows.x, _recorded(outputs, i, results)

    width = rows.x.shape[1]
    return lax.fori_loop(0, fits, fit, (empty_vertex(rows), no_starts(width), rows.x, _blank(len(start), width)))[-1]


@replaceable("joint_draws")
@kernel(options=WIDE_VECTORS)
@fused
def _fit_draws(
    rows: Rows,
    counts: Int[Array, "draws blocks block"],
    extremes: Float[Array, "2"],
    days: Int[Array, ""],
    draws: Int[Array, ""],
    regressors: Int[Array, ""],
    level: Float[Array, ""],
) -> _Outputs:
    def fit(i: Array, state: tuple[Vertex, Starts, _Outputs]) -> tuple[Vertex, Starts, _Outputs]:
        vertex, starts, outputs = state
        problem = Problem(rows._replace(weight=rows.weight * at(counts, i)), jnp.array(0), days, level)
        vertex, starts, results = joint_fit(problem, vertex, starts, regressors, extremes)
        return vertex, starts, _recorded(outputs, i, results)

    width = rows.x.shape[1]
    return lax.fori_loop(0, draws, fit, (empty_vertex(rows), no_starts(width), _blank(len(counts), width)))[-1]


def _blank(fits: int, width: int) -> _Outputs:
    return jnp.zeros((fits, width)), jnp.zeros((fits, width)), jnp.zeros(fits, int)


def _recorded(outputs: _Outputs, fit: Array, results: _Outputs) -> _Outputs:
    return tuple(put(output, fit, result) for output, result in zip(outputs, results, strict=True))
