"""Combination weights that follow the state of the market, fitted to every rolling window by Gaussian likelihood.

Each scheme gives every member a score on every row, and the weights are the softmax of the scores. The likelihoods
have several optima, which change places from one day to the next. So no fit starts from its neighbour: each starts
from the best point of a grid, and depends on its own window alone.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import pad, padded_size
from volkernels.core.layout import current_layout
from volkernels.core.objective import Objective
from volkernels.core.optimiser import Problem, minimise
from volkernels.core.rolling import rolling_reduce
from volkernels.likelihood.weighting_likelihood import (
    LEAST_INDEX,
    TILE,
    Scheme,
    likelihood,
    similarity_scheme,
    state_based_scheme,
)

Floats = NDArray[np.float64]

STEEPEST = 10.0
"""The bound on a slope of the state-based weights. At it they are all but a switch."""
DECAY_BOUNDS = (0.001, 0.999)
SHARPEST = 100.0
"""The bound on a similarity parameter, for distances in units of the window's mean distance."""

_SLOPES = (0.05, 0.15, 0.4, 1, 3, STEEPEST)
_DECAYS = (DECAY_BOUNDS[0], 0.35, 0.65, 0.85, DECAY_BOUNDS[1])
_SHARPNESSES = (0, 0.008, 0.05, 0.3, 1.5, 6, 25, SHARPEST)
_SCALE_STEP = 0.05
_SEARCHED_AT_ONCE = 512


class WeightFits(NamedTuple):
    """A row for each wanted window. Window i holds rows i..i+window-1."""

    parameters: Floats
    scale: Floats
    """The window's mean absolute state, by which states are divided."""
    status: NDArray[np.int8]
    interior: NDArray[np.bool_]
    """Whether each parameter lies between its bounds and on neither."""


class _Model(NamedTuple):
    scores: Callable[[Floats, Floats], Floats]
    """Parameters (..., k) and scaled states (..., features), which broadcast, to scores (members, ...)."""
    scheme: Scheme
    grid: Floats
    lower: Floats | float
    upper: Floats | float


def rolling_state_based_fits(
    forecasts: ArrayLike, outcomes: ArrayLike, history: ArrayLike, window: int, wanted: ArrayLike | None = None
) -> WeightFits:
    """State-based averaging. `history` holds each row's latest realized values, newest first.

    Member i scores beta_i (u - 1/u), where u is the mean of the history with weights that decay by lambda a day, over
    its mean in the window. The betas sum to zero, and the parameters are all but the last of them, then lambda.
    """
    errors, states = _checked(forecasts, outcomes, history, window)
    members = errors.shape[1]
    one_against_rest = ((members * np.eye(members) - 1) / (members - 1))[:, :-1]
    directions = np.unique(np.vstack([one_against_rest, -one_against_rest]), axis=0)
    grid = [[*slope * way, decay] for slope, way, decay in itertools.product(_SLOPES, directions, _DECAYS)]
    steepest = np.full(members - 1, STEEPEST)
    bounds = np.r_[-steepest, DECAY_BOUNDS[0]], np.r_[steepest, DECAY_BOUNDS[1]]
    model = _Model(_state_scores, state_based_scheme, np.array(grid), *bounds)
    return _fit(model, errors, states, states[:, 0], window, wanted)


def state_based_weights(parameters: Floats, scale: Floats, history: Floats) -> Floats:
    """The members' weights for each row of `history`, under the same row of `parameters` and `scale`."""
    return _softmax(_state_scores(parameters, history / scale[:, None])).T


def rolling_similarity_fits(
    forecasts: ArrayLike, outcomes: ArrayLike, latest: ArrayLike, window: int, wanted: ArrayLike | None = None
) -> WeightFits:
    """Empirical similarity (Golosnoy, Hamid and Okhrin 2014). `latest` is the target's last known value on each row.

    Member i scores -omega_i times the squared distance of its forecast from that value. The parameters are the omegas.
    """
    errors, latest = _checked(forecasts, outcomes, np.asarray(latest)[:, None], window)
    distances, alone = np.abs(np.asarray(forecasts) - latest), np.eye(errors.shape[1], dtype=bool)
    grid = np.vstack([np.where(alone, one, rest) for one, rest in itertools.product(_SHARPNESSES, repeat=2)])
    model = _Model(_similarity_scores, similarity_scheme, np.unique(grid, axis=0), 0, SHARPEST)
    return _fit(model, errors, distances, distances.mean(axis=1), window, wanted)


def similarity_weights(parameters: Floats, scale: Floats, forecasts: Floats, latest: Floats) -> Floats:
    """The members' weights for each row of `forecasts`, under the same row of `parameters` and `scale`."""
    return _softmax(_similarity_scores(parameters, (forecasts - latest[:, None]) / scale[:, None])).T


def _state_scores(parameters: Floats, history: Floats) -> Floats:
    slopes, decay = np.moveaxis(parameters[..., :-1], -1, 0), parameters[..., -1:]
    lag_weights = decay ** np.arange(history.shape[-1])
    lag_weights /= lag_weights.sum(axis=-1, keepdims=True)
    index = np.maximum(np.einsum("...l,...l->...", lag_weights, history, optimize=True), LEAST_INDEX)
    return np.asarray(np.concatenate([slopes, -slopes.sum(axis=0, keepdims=True)]) * (index - 1 / index))


def _similarity_scores(parameters: Floats, distances: Floats) -> Floats:
    return np.stack([-parameters[..., m] * distances[..., m] ** 2 for m in range(parameters.shape[-1])])


def _softmax(scores: Floats) -> Floats:
    powers = np.exp(np.maximum(scores - scores.max(axis=0), -100))  # subnormal numbers are slow
    return np.asarray(powers / powers.sum(axis=0))


def _fit(
    model: _Model, errors: Floats, states: Floats, sizes: Floats, window: int, wanted: ArrayLike | None
) -> WeightFits:
    scale = rolling_reduce(np.add, sizes, window) / window
    scale[scale <= 0] = 1
    wanted = np.arange(len(scale)) if wanted is None else np.asarray(wanted)
    if wanted.ndim != 1 or not len(wanted) or wanted.min() < 0 or wanted.max() >= len(scale):
        raise ValueError(f"wanted must list some of the windows 0 to {len(scale) - 1}")
    capacity, wide = padded_size(len(errors) + TILE, 8192), current_layout().wide
    objective = Objective(
        partial(likelihood, scheme=model.scheme, wide=wide),
        own=(np.arange(len(scale)), scale),
        shared=(*(pad(values, capacity).T.copy() for values in (errors, states)), np.int64(window)),
        batch=64,
        bytes_per_window=32 * TILE * (errors.shape[1] + states.shape[1]),
    )
    problem = Problem(objective, model.lower, model.upper)
    fits = minimise(problem, _best_of_grid(model, errors, states, scale, window)[wanted], wanted)
    interior = np.minimum(fits.parameters - model.lower, model.upper - fits.parameters) > 1e-9
    return WeightFits(fits.parameters, scale[wanted], fits.status, interior)


def _best_of_grid(model: _Model, errors: Floats, states: Floats, scale: Floats, window: int) -> Floats:
    """Each window's start. With their scales rounded, neighbouring windows share each row's squared error."""
    levels = np.round(np.log(scale) / _SCALE_STEP)
    best = np.empty(len(scale), int)
    for level in np.unique(levels):
        alike = np.flatnonzero(levels == level)
        apart = (np.diff(alike) > window) | (np.diff(alike // _SEARCHED_AT_ONCE) > 0)
        for run in np.split(alike, np.flatnonzero(apart) + 1):
            rows = slice(run[0], run[-1] + window)
            weights = _softmax(model.scores(model.grid[:, None], states[rows] / np.exp(level * _SCALE_STEP)))
            squares = np.einsum("mgr,rm->rg", weights, errors[rows]) ** 2
            best[run] = rolling_reduce(np.add, squares, window)[run - run[0]].argmin(axis=1)
    return model.grid[best]


def _checked(forecasts: ArrayLike, outcomes: ArrayLike, states: ArrayLike, window: int) -> tuple[Floats, Floats]:
    """The members' errors, and the states."""
    forecasts, outcomes, states = (np.asarray(values, np.float64) for values in (forecasts, outcomes, states))
    if forecasts.ndim != 2 or forecasts.shape[1] < 2:
        raise ValueError(f"forecasts must have a column for each of two or more members, not shape {forecasts.shape}")
    if outcomes.shape != forecasts.shape[:1] or states.ndim != 2 or len(states) != len(outcomes):
        raise ValueError(f"outcomes and states must each have the {len(forecasts)} rows of forecasts")
    if not 1 <= window <= len(outcomes):
        raise ValueError(f"window must lie between 1 and the {len(outcomes)} rows, not {window}")
    if not all(np.isfinite(values).all() for values in (forecasts, outcomes, states)):
        raise ValueError("forecasts, outcomes and states must be finite: leave other rows out")
    return forecasts - outcomes[:, None], states
