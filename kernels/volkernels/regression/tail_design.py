"""The data of quantile and joint regressions: checked, scaled and laid out in blocks for the simplex."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import pad, padded_size
from volkernels.core.windows import Caps, Window, window_bounds

BLOCK = 128
LEAST_ROWS = 8192
JITTER = 1e-9
TILT = 1e-11


class Rows(NamedTuple):
    """Each field has the shape (blocks, BLOCK), and `x` the shape (blocks, width, BLOCK).

    Two tiny perturbations, fixed by a row's position, make the optimal basis unique, and so independent of the start.
    `jittered` is `y` with its ties broken; it chooses the basis, and the coefficients then come from `y` itself.
    `tilt` lowers each row's level, which picks one vertex where several share the least loss.
    """

    x: Any
    y: Any
    jittered: Any
    weight: Any
    tilt: Any


class Design(NamedTuple):
    """Padded arrays for a kernel. Only the first `fits` windows and `regressors` columns are real."""

    rows: Rows
    start: Int[np.ndarray, " padded_fits"]
    stop: Int[np.ndarray, " padded_fits"]
    caps: Float[np.ndarray, "padded_fits 2 width"]
    slides: Bool[np.ndarray, " padded_fits"]
    """Whether the window has the caps and the last block of the one before it, and has only moved forward."""
    fits: int
    regressors: int
    scale: Float[np.ndarray, " regressors"]
    """The powers of two by which the columns were divided."""
    constant: Bool[np.ndarray, " fits"]
    """Whether `y` has one value throughout the window."""

    def unscaled(self, coefficients: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(coefficients)[..., : self.fits, : self.regressors] / self.scale


def checked_levels(level: ArrayLike) -> NDArray[np.float64]:
    levels = np.asarray(level, np.float64)
    if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"level must lie in (0, 1), not {levels}")
    return levels


def tail_design(
    x: ArrayLike,
    y: ArrayLike,
    window: Window,
    weights: ArrayLike | None = None,
    caps: Caps | None = None,
    least_width: int = 8,
) -> Design:
    x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
    if x.ndim != 2 or y.shape != x.shape[:1] or not x.size:
        raise ValueError(f"x must have the shape (rows, regressors) and y (rows,), not {x.shape} and {y.shape}")
    weights = np.ones(len(y)) if weights is None else np.asarray(weights, np.float64)
    if weights.shape != y.shape or (weights < 0).any():
        raise ValueError("weights must hold one number for each row, and none below zero")
    for name, values in (("x", x), ("y", y), ("weights", weights)):
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite in row {np.argwhere(~np.isfinite(values))[0, 0]}: drop such rows")
    start, stop = window_bounds(window, len(y))
    fits, regressors = len(start), x.shape[1]
    # The last row is always padding, which the simplex may overwrite.
    length, padded_fits = padded_size(len(y) + 1, LEAST_ROWS), padded_size(fits, LEAST_ROWS)
    width = padded_size(regressors, least_width)

    scale = np.array([_magnitude(column) for column in x.T])
    columns = pad(x.T / scale[:, None], width, length).reshape(width, -1, BLOCK).swapaxes(0, 1)
    jitter, tilt = np.random.default_rng(0).random((len(y), 2)).T
    series = (y, y + JITTER * _magnitude(y) * (jitter - 0.5), weights, TILT * (tilt + 0.5))
    rows = Rows(np.ascontiguousarray(columns), *(pad(values, length).reshape(-1, BLOCK) for values in series))

    bounds = np.zeros((padded_fits, 2, width))
    bounds[:fits, 0], bounds[:fits, 1] = -np.inf, np.inf
    if caps is not None:
        if any(np.shape(bound) != (fits, regressors) for bound in caps) or not np.all(caps.floor <= caps.ceiling):
            raise ValueError(f"caps must hold a floor and a ceiling above it, each of the shape {(fits, regressors)}")
        bounds[:fits, 0, :regressors], bounds[:fits, 1, :regressors] = caps.floor / scale, caps.ceiling / scale
    changes = np.cumsum(np.diff(y, prepend=y[0]) != 0)
    constant = changes[start] == changes[stop - 1]
    slides = (start[:-1] <= start[1:]) & (start[1:] <= stop[:-1]) & (stop[:-1] <= stop[1:])
    slides &= (np.diff((stop - 1) // BLOCK) == 0) & (bounds[1:fits] == bounds[: max(fits - 1, 0)]).all(axis=(1, 2))
    start, stop, slides = (pad(values, padded_fits) for values in (start, stop, np.r_[False, slides]))
    return Design(rows, start, stop, bounds, slides, fits, regressors, scale, constant)


def _magnitude(values: NDArray[np.float64]) -> float:
    """A power of two near the size of the first values that are not zero, so that later rows have no say."""
    exponents = np.sort(np.frexp(values[values != 0][:64])[1])
    return 2.0 ** (int(exponents[len(exponents) // 2]) - 1) if len(exponents) else 1.0
