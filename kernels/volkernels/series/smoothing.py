"""The Holt-Winters recursions in their error-correction form, and the slopes of their squared errors.

The slopes are written out, as the recursions run backwards, because `jax.grad` cannot stop a loop at a length that is
known only at run time. So one compilation serves every window, and a short window costs little.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

State = tuple[Array, ...]


def smooth(
    values: Float[Array, "size windows"],
    days: Int[Array, " windows"],
    weights: Float[Array, "3 windows"],
    initial: Float[Array, "states windows"],
    multiplicative: Array,
) -> tuple[Float[Array, " windows"], Float[Array, "states windows"], tuple[Array, Array]]:
    """The sum of squared one-day errors, the last states, and that sum's slopes in `weights` and in `initial`.

    The states are the level, the trend and the seasons, of which day t reads and updates number t modulo the period.
    """
    alpha, beta, gamma = weights
    longest, zeros = days.max(), jnp.zeros_like(alpha)

    def surprise(day: Array, line: Array, season: Array) -> tuple[Array, Array, Array]:
        """The day's error, and the slopes of its forecast in the line and in the season."""
        error = jnp.where(day < days, values[day] - jnp.where(multiplicative, line * season, line + season), 0)
        return error, jnp.where(multiplicative, season, 1), jnp.where(multiplicative, line, 1)

    def forward(day: Array, state: State) -> State:
        total, level, trend, coming, lines, seasons = state
        line, season = level + jnp.where(day < days, trend, 0), coming[0]
        error, by_line, by_season = surprise(day, line, season)
        shift = alpha * error / by_line
        coming = jnp.vstack([coming[1:], season + gamma * error / by_season])
        kept = _with_row(lines, day, line), _with_row(seasons, day, season)
        return total + error**2, line + shift, trend + beta * shift, coming, *kept

    first = (zeros, initial[0], initial[1], initial[2:], jnp.zeros_like(values), jnp.zeros_like(values))
    total, level, trend, coming, lines, seasons = jax.lax.fori_loop(0, longest, forward, first)

    def backward(step: Array, slopes: State) -> State:
        """Each `to_x` is the slope of the sum in x."""
        (to_level, to_trend, to_seasons, to_weights), day = slopes, longest - 1 - step
        error, by_line, by_season = surprise(day, lines[day], seasons[day])
        to_shift, to_next = to_level + beta * to_trend, to_seasons[-1]
        through_line, through_season = to_shift / by_line, to_next / by_season
        to_error = 2 * error + alpha * through_line + gamma * through_season
        to_line = (
            to_level - to_error * by_line - jnp.where(multiplicative, gamma * through_season * error / by_season, 0)
        )
        to_season = (
            to_next - to_error * by_season - jnp.where(multiplicative, alpha * through_line * error / by_line, 0)
        )
        to_weights += error * jnp.stack([through_line, alpha * to_trend / by_line, through_season])
        return to_line, to_trend + to_line, jnp.vstack([to_season, to_seasons[:-1]]), to_weights

    last = (zeros, zeros, jnp.zeros_like(initial[2:]), jnp.zeros_like(weights))
    *to_initial, to_weights = jax.lax.fori_loop(0, longest, backward, last)
    return total, jnp.vstack([level, trend, jnp.roll(coming, longest, axis=0)]), (to_weights, jnp.vstack(to_initial))


def _with_row(rows: Array, index: Array, row: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(rows, row, index, 0)
