"""The Holt-Winters recursions in their error-correction form, and the slopes of their squared errors.

The slopes are written out, as the recursions run backwards, because `jax.grad` cannot stop a loop at a length that is
known only at run time. So one compilation serves every window, and a short window costs little.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from volkernels.core.loops import at, put

State = tuple[Array, ...]


def smooth(
    values: Float[Array, "size windows"],
    days: Int[Array, " windows"],
    weights: Float[Array, "3 windows"],
    initial: Float[Array, "states windows"],
    multiplicative: Array,
) -> tuple[Float[Array, " windows"], Float[Array, "states windows"], tuple[Array, Array]]:
    """The sum of squared one-day errors, the last states, and that sum's slopes in `weights` and in `initial`.

    The states are the level, the trend and the seasons, in the order of the days that follow them.
    """
    alpha, beta, gamma = weights
    longest, period, zeros = days.max(), len(initial) - 2, jnp.zeros_like(alpha)

    def surprise(day: Array, line: Array, season: Array) -> tuple[Array, Array, Array, Array]:
        """The day's error, the slopes of its forecast in the line and in the season, and one over their product."""
        error = at(values, day) - jnp.where(multiplicative, line * season, line + season)
        by_line, by_season = jnp.where(multiplicative, season, 1), jnp.where(multiplicative, line, 1)
        return error, by_line, by_season, 1 / jnp.where(day < days, by_line * by_season, jnp.inf)

    # Each step reads the next one's season after its own write. XLA would copy an array that it read before.
    def forward(day: Array, state: State) -> State:
        total, line, trend, season, lines, seasons = state
        error, by_line, by_season, reciprocal = surprise(day, line, season)
        shift = alpha * (error * by_season) * reciprocal
        seasons = put(seasons, day + period, season + gamma * (error * by_line) * reciprocal)
        total, lines, trend = total + jnp.where(day < days, error**2, 0), put(lines, day, line), trend + beta * shift
        return total, line + shift + trend, trend, at(seasons, day + 1), lines, seasons

    seasons = jnp.pad(initial[2:], ((0, len(values)), (0, 0)))
    first = (zeros, initial[0] + initial[1], initial[1], initial[2], jnp.zeros_like(seasons), seasons)
    total, line, trend, _, lines, seasons = lax.fori_loop(0, longest, forward, first)

    def backward(step: Array, slopes: State) -> State:
        """Each `to_x` is the slope of the sum in x. Day t's season is number t modulo the period."""
        (to_line, to_trend, to_next, to_seasons, to_alpha, to_beta, to_gamma), day = slopes, longest - 1 - step
        error, by_line, by_season, reciprocal = surprise(day, at(lines, day), at(seasons, day))
        to_trend += to_line
        over_line, over_season = by_season * reciprocal, by_line * reciprocal
        through_line, through_season = (to_line + beta * to_trend) * over_line, to_next * over_season
        to_error = jnp.where(day < days, 2 * error, 0) + alpha * through_line + gamma * through_season
        to_line -= to_error * by_line + jnp.where(multiplicative, gamma * through_season * error * over_season, 0)
        to_next -= to_error * by_season + jnp.where(multiplicative, alpha * through_line * error * over_line, 0)
        to_seasons = put(to_seasons, lax.rem(day, period), to_next)
        sums = (
            to_alpha + error * through_line,
            to_beta + error * to_trend * over_line,
            to_gamma + error * through_season,
        )
        return to_line, to_trend, at(to_seasons, lax.rem(day + period - 1, period)), to_seasons, *sums

    last = (zeros, zeros, zeros, jnp.zeros_like(initial[2:]), zeros, zeros, zeros)
    to_line, to_trend, _, to_seasons, to_alpha, to_beta, to_gamma = lax.fori_loop(0, longest, backward, last)
    after = days + jnp.arange(period)[:, None]
    level = jnp.take_along_axis(put(lines, longest, line), after[:1], axis=0, mode="clip") - trend
    final = jnp.vstack([level, trend, jnp.take_along_axis(seasons, after, axis=0, mode="clip")])
    slopes = jnp.stack([to_alpha, alpha * to_beta, to_gamma]), jnp.vstack([to_line, to_line + to_trend, to_seasons])
    return total, final, slopes
