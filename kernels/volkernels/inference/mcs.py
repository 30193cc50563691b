"""The model confidence set of Hansen, Lunde and Nason (2011), with a p-value for every model.

The order of elimination depends on the draws only through their covariance. So it is found first, and the bootstrap
statistics are then built up from the last survivor, one model at a time, without an array of pairs by draws.
"""

from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import kernel, pad, padded_size
from volkernels.inference.bootstrap import Bootstrap, Kind, bootstrap_means, optimal_block_length

Statistic = Literal["t_max", "t_r"]

_TIE = 1e-9
"""Losses or statistics that agree this closely differ by rounding alone."""
_ROWS = 8


class ConfidenceSet(NamedTuple):
    p_value: Float[np.ndarray, " models"]
    """A model is in the set of confidence 1 - alpha when its p-value is at least alpha."""
    rank: Int[np.ndarray, " models"]
    """1 for the last survivor, and highest for the first model eliminated. Tied models share a rank."""
    block_length: float


def model_confidence_set(
    losses: ArrayLike,
    statistic: Statistic = "t_max",
    *,
    draws: int = 2000,
    kind: Kind = "stationary",
    block_length: float | None = None,
    shortest_block: int = 1,
    seed: int = 0,
) -> ConfidenceSet:
    """Test `losses`, which have a row for each model and a column for each day.

    Models with the same losses count as one, so a copy changes nothing for the others. Without a `block_length`,
    that of `block_length_for` is used, and at least `shortest_block`.
    """
    values = np.asarray(losses, np.float64)
    if values.ndim != 2 or values.shape[0] < 1 or values.shape[1] < 2:
        raise ValueError(f"losses must have the shape (models, days), with at least two days, not {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError("losses must be finite")
    if statistic not in ("t_max", "t_r"):
        raise ValueError(f"statistic must be 't_max' or 't_r', not {statistic!r}")
    distinct, stands_for = _distinct_models(values)
    # Only differences matter. Those from the best model, which is never eliminated, lose the fewest digits.
    excess = values[distinct] - values[distinct[0]]
    if block_length is None:
        block_length = block_length_for(excess[1:], kind, shortest_block)
    bootstrap = Bootstrap(values.shape[1], draws, block_length, kind, seed)
    count = len(distinct)
    if count == 1:
        return ConfidenceSet(np.ones(len(values)), np.ones(len(values), np.int64), block_length)

    mean, size = excess.mean(axis=1), padded_size(count, 64)
    errors = bootstrap_means(excess, bootstrap) - mean[:, None]
    order, step_p, tied = map(np.asarray, _eliminate(pad(mean, size), pad(errors, size), count, statistic))
    place = np.argsort(order[:count])[stands_for]
    p_value = np.maximum.accumulate(step_p[:count][::-1])[::-1] / draws
    step = np.cumsum(np.r_[False, ~tied[: count - 1]])[place]
    return ConfidenceSet(p_value[place], np.searchsorted(np.sort(step), step) + 1, block_length)


def block_length_for(differences: ArrayLike, kind: Kind = "stationary", shortest: int = 1) -> int:
    """One length for several series of loss differences: the mean of their Politis-White lengths, rounded up."""
    values = np.atleast_2d(differences)
    length = optimal_block_length(values, kind).mean() if len(values) else 1
    return int(max(np.ceil(length), min(shortest, values.shape[1] // 3)))


def _distinct_models(losses: NDArray[np.float64]) -> tuple[list[int], NDArray[np.int64]]:
    """One row for each set of equal rows, lowest mean first, and each row's place in that list."""
    mean = losses.mean(axis=1)
    reach = 3 * _TIE * np.abs(losses).mean(axis=1)
    distinct: list[int] = []
    stands_for = np.empty(len(losses), np.int64)
    # The second key settles equal means by the losses themselves, not by the order of the rows.
    for row in np.lexsort((losses @ np.arange(losses.shape[1], dtype=np.float64), mean)):
        near = np.flatnonzero(mean[distinct] >= mean[row] - reach[row])
        stands_for[row] = next((at for at in near if same_losses(losses[row], losses[distinct[at]])), len(distinct))
        if stands_for[row] == len(distinct):
            distinct.append(row)
    return distinct, stands_for


def same_losses(first: NDArray[np.float64], second: NDArray[np.float64]) -> bool:
    """Whether two series differ by rounding alone. A spike that they share hides no difference on other days."""
    gap, size = np.abs(first - second), np.abs(first)
    return bool(gap.sum() <= 3 * _TIE * size.sum() and np.all(gap <= _TIE * (size + np.median(size))))


@kernel(static=["statistic"])
def _eliminate(
    mean: Float[Array, " models"], errors: Float[Array, "models draws"], count: int, statistic: Statistic
) -> tuple[Int[Array, " models"], Float[Array, " models"], Bool[Array, " models"]]:
    """By place, from the last survivor: the model, the draws that reach its statistic, and a tie with the next."""
    covariance = errors @ errors.T / errors.shape[1]
    order, observed, scale, tied = _elimination_order(mean, covariance, count, statistic)
    reaching = _draws_reaching(errors[order], observed, scale[:, order], count, statistic)
    return order, jnp.where(tied, 0, reaching).at[0].set(errors.shape[1]), tied


def _inverse_deviation(own: Array, other: Array, shared: Array) -> Array:
    """Of a difference, from its terms' variances and covariance. A constant difference gets a huge, finite value."""
    return lax.rsqrt(jnp.maximum(own + other - 2 * shared, 1e-14 * (own + other)) + 1e-200)


def _elimination_order(mean: Array, covariance: Array, count: int, statistic: Statistic) -> tuple[Array, ...]:
    """By place: the model that leaves, the statistic, the scales of its terms, and a tie with the model before."""
    size, variance = len(mean), jnp.diag(covariance)
    pair_scale = _inverse_deviation(variance[:, None], variance, covariance)
    pair_t = (mean[:, None] - mean) * pair_scale

    def eliminate(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        order, observed, scales, tied, inside, leaving = state
        if statistic == "t_max":
            weights = inside / inside.sum(dtype=mean.dtype)
            shared = covariance @ weights
            scale = _inverse_deviation(variance, shared @ weights, shared)
            t = (mean - mean @ weights) * scale
        else:
            t = jnp.where(inside, pair_t, 0).max(axis=1)
        largest = jnp.where(inside, t, -jnp.inf).max()
        follows = leaving.any()
        leaving = jnp.where(follows, leaving, inside & (t >= largest - _TIE * (1 + jnp.abs(largest))))
        worst, place = jnp.argmax(leaving), count - 1 - step
        return (
            order.at[place].set(worst),
            observed.at[place].set(largest),
            scales.at[place].set(jnp.where(inside, scale if statistic == "t_max" else pair_scale[worst], 0)),
            tied.at[place].set(follows),
            inside.at[worst].set(False),
            leaving.at[worst].set(False),
        )

    models, none = jnp.arange(size), jnp.zeros(size, bool)
    start = (models, jnp.zeros(size), jnp.zeros((size, size)), none, models < count, none)
    return lax.fori_loop(0, count, eliminate, start)[:4]


def _draws_reaching(errors: Array, observed: Array, scale: Array, count: int, statistic: Statistic) -> Array:
    """For each set of the first models, the number of draws whose statistic is at least the observed one."""
    size, draws = errors.shape

    def admit(place: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        reaching, total, largest = state
        total += errors[place]
        # T_max compares each model with the set's mean; T_R needs only the pairs that the new model adds.
        centre = total / (place + 1) if statistic == "t_max" else errors[place]

        def widen(tile: Array, largest: Array) -> Array:
            rows = lax.dynamic_slice_in_dim(errors, tile * _ROWS, _ROWS)
            scales = lax.dynamic_slice(scale, (place, tile * _ROWS), (1, _ROWS))[0]
            for row in range(_ROWS):
                t = (rows[row] - centre) * scales[row]
                largest = jnp.maximum(largest, t if statistic == "t_max" else jnp.abs(t))
            return largest

        largest = lax.fori_loop(0, place // _ROWS + 1, widen, jnp.zeros(draws) if statistic == "t_max" else largest)
        return reaching.at[place].set(jnp.sum(largest >= observed[place] - _TIE, dtype=errors.dtype)), total, largest

    return lax.fori_loop(0, count, admit, (jnp.zeros(size), jnp.zeros(draws), jnp.zeros(draws)))[0]
