"""Combination weights that follow the state of the market, fitted to every rolling window by Gaussian likelihood.

Each scheme gives every member a score on every row, and the weights are the softmax of the scores.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax

from volkernels.compiling import float64, kernel, pad, padded_size
from volkernels.optimiser import Indices, Problem, in_batches, lanes, minimise_rolling
from volkernels.rolling import rolling_reduce

Floats = NDArray[np.float64]
Scores = Callable[[Any, Any, Any], Any]
"""NumPy or jax.numpy, parameters (k, ...) and states (features, ...) to scores (members, ...)."""

STEEPEST = 10.0
"""The bound on a slope of the state-based weights. At it they are all but a switch."""
DECAY_BOUNDS = (0.001, 0.999)
SHARPEST = 100.0
"""The bound on a similarity parameter, for distances in units of the window's mean distance."""

_TILE = 128
_STRIDES = (8, 1)  # the likelihoods have several optima, so a warm start is trusted for a few windows only


class WeightFits(NamedTuple):
    """A row for each wanted window. Window i holds rows i..i+window-1."""

    parameters: Floats
    scale: Floats
    """The window's mean absolute state, by which states are divided."""
    status: NDArray[np.int8]


def rolling_state_based_fits(
    forecasts: ArrayLike, outcomes: ArrayLike, history: ArrayLike, window: int, wanted: ArrayLike | None = None
) -> WeightFits:
    """State-based averaging. `history` holds each row's latest realized values, newest first.

    Member i scores beta_i (u - 1/u), where u is the mean of the history with weights that decay by lambda a day, over
    its mean in the window. The betas sum to zero, and the parameters are all but the last of them, then lambda.
    """
    errors, states = _checked(forecasts, outcomes, history, window)
    slopes = errors.shape[1] - 1
    starts = [[*np.full(slopes, slope), decay] for slope, decay in ((0, 0.5), (2, 0.1), (2, 0.9), (-2, 0.1), (-2, 0.9))]
    lower, upper = ([*np.full(slopes, s * STEEPEST), decay] for s, decay in zip((-1, 1), DECAY_BOUNDS, strict=True))
    return _fit(_state_scores, errors, states, states[:, 0], window, wanted, np.array(starts), (lower, upper))


def state_based_weights(parameters: Floats, scale: Floats, history: Floats) -> Floats:
    """The members' weights for each row of `history`, under the same row of `parameters` and `scale`."""
    return np.asarray(softmax(_state_scores(np, parameters.T, history.T / scale), axis=0).T)


def rolling_similarity_fits(
    forecasts: ArrayLike, outcomes: ArrayLike, latest: ArrayLike, window: int, wanted: ArrayLike | None = None
) -> WeightFits:
    """Empirical similarity (Golosnoy, Hamid and Okhrin 2014). `latest` is the target's last known value on each row.

    Member i scores -omega_i times the squared distance of its forecast from that value. The parameters are the omegas.
    """
    errors, latest = _checked(forecasts, outcomes, np.asarray(latest)[:, None], window)
    distances, members = np.abs(np.asarray(forecasts) - latest), errors.shape[1]
    starts = np.vstack([np.full(members, 0.1), np.full(members, 10), 10 * np.eye(members)])
    return _fit(_similarity_scores, errors, distances, distances.mean(axis=1), window, wanted, starts, (0, SHARPEST))


def similarity_weights(parameters: Floats, scale: Floats, forecasts: Floats, latest: Floats) -> Floats:
    """The members' weights for each row of `forecasts`, under the same row of `parameters` and `scale`."""
    return np.asarray(softmax(_similarity_scores(np, parameters.T, (forecasts.T - latest) / scale), axis=0).T)


def _state_scores(xp: Any, parameters: Any, history: Any) -> Any:
    slopes, decay = parameters[:-1], parameters[-1]
    total, mass = history[-1], 1
    for lag in range(len(history) - 2, -1, -1):
        total, mass = history[lag] + decay * total, 1 + decay * mass
    index = xp.maximum(total / mass, 1e-6)  # weeks without any variance would make 1 / u infinite
    return xp.concatenate([slopes, -slopes.sum(axis=0, keepdims=True)]) * (index - 1 / index)


def _similarity_scores(xp: Any, parameters: Any, distances: Any) -> Any:
    return -parameters * xp.square(distances)


def _fit(
    scores: Scores,
    errors: Floats,
    states: Floats,
    sizes: Floats,
    window: int,
    wanted: ArrayLike | None,
    starts: Floats,
    bounds: tuple[ArrayLike, ArrayLike],
) -> WeightFits:
    scale = rolling_reduce(np.add, sizes, window) / window
    scale[scale <= 0] = 1
    wanted = np.arange(len(scale)) if wanted is None else np.asarray(wanted)
    if wanted.ndim != 1 or not len(wanted) or wanted.min() < 0 or wanted.max() >= len(scale):
        raise ValueError(f"wanted must list some of the windows 0 to {len(scale) - 1}")
    capacity = padded_size(len(errors) + _TILE, 8192)
    rows = [float64(jax.device_put)(pad(values, capacity).T.copy()) for values in (errors, states)]

    def objective(parameters: Floats, windows: Indices) -> tuple[Floats, Floats]:
        value, gradient = _likelihood(parameters, windows, scale[windows], *rows, window, scores=scores)
        return np.asarray(value), np.asarray(gradient)

    batch = lanes(32 * _TILE * (errors.shape[1] + states.shape[1]))
    problem = Problem(in_batches(objective, batch), *bounds)
    fits = minimise_rolling(problem, lambda cold: np.repeat(starts[:, None], len(cold), axis=1), wanted, _STRIDES)
    return WeightFits(fits.parameters, scale[wanted], fits.status)


@kernel(static=["scores"])
def _likelihood(
    parameters: Float[Array, "windows k"],
    first: Int[Array, " windows"],
    scale: Float[Array, " windows"],
    errors: Float[Array, "members rows"],
    states: Float[Array, "features rows"],
    window: Int[Array, ""],
    scores: Scores,
) -> tuple[Float[Array, " windows"], Float[Array, "windows k"]]:
    """The negative log-likelihood with the variance concentrated out, and its gradient. Tiles let `window` be a value."""

    def add_tile(tile: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        def cut(values: Array) -> Array:
            return jax.vmap(lambda top: lax.dynamic_slice_in_dim(values, top, _TILE, 1), out_axes=1)(
                first + tile * _TILE
            )

        def misses(point: Array) -> Array:
            weights = jax.nn.softmax(scores(jnp, point.T[:, :, None], cut(states) / scale[:, None]), axis=0)
            return jnp.where(tile * _TILE + jnp.arange(_TILE) < window, (weights * cut(errors)).sum(axis=0), 0)

        miss, pull_back = jax.vjp(misses, parameters)
        return totals[0] + (miss**2).sum(axis=1), totals[1] + pull_back(miss)[0]

    tiny = jnp.full(len(first), 1e-300)
    squares, slope = lax.fori_loop(0, -(-window // _TILE), add_tile, (tiny, jnp.zeros_like(parameters)))
    return window / 2 * jnp.log(squares), window * slope / squares[:, None]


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
