"""A population of candidates that follows the minimum of a tail loss from each window to the next.

These losses have kinks, jumps and many local minima, so the search is differential evolution (Storn and Price 1997),
which needs no gradient. All windows of a chain share the day on which the recursion begins. A candidate's loss on the
next window then takes one step at each end, so the population outlives its window and the effort of every day adds up.
The whole chain is one loop on the device.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from volkernels.core.compiling import kernel
from volkernels.core.fusing import fused
from volkernels.likelihood.densities import log
from volkernels.regression.simplex import at, put
from volkernels.semiparametric.moves import Moves
from volkernels.semiparametric.recursions import Lanes, Recursion, Reference

_DAYS_PER_LOG = 24
_GRAIN = 2.0**-30
"""Losses are rounded to this, or their last digits would steer the search, and with them the unit and the device."""
# Without these, XLA leaves the exponential scalar and copies the state on every day.
OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_fast_min_max": True,
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_backend_optimization_level": 2,
}


class Chain(NamedTuple):
    """Consecutive windows `returns[start[i]:stop[i]]`, of which the first `length` are real."""

    returns: Float[Array, " days"]
    known: Float[Array, " 5"]
    start: Int[Array, " windows"]
    stop: Int[Array, " windows"]
    generations: Int[Array, "windows 2"]
    """How many each window gets: usually, and when a hit has entered it or left it."""
    length: Int[Array, ""]


class _Population(NamedTuple):
    point: Array
    coefficients: Lanes
    oldest: Lanes
    """The state on the window's first day."""
    newest: Lanes
    """The state on the day after the window."""
    total: Array
    excess: Array
    loss: Array


def _walk(
    recursion: Recursion, days: Array, level: Array, coefficients: Lanes, state: Lanes, start: Array, stop: Array
) -> tuple[Lanes, Array, Array]:
    """From the state on day `start`, that on day `stop`, and the sums of the losses and the excesses between them.

    The loss of a path that is refused is infinite.
    """

    def step(t: Array, carried: tuple[Any, ...]) -> tuple[Any, ...]:
        state, total, excess, product = carried
        day = recursion.day(coefficients, state, at(days, t), level)
        total = jnp.where(recursion.allows(state), total + day.term, jnp.inf)
        return day.following, total, excess + day.excess, product * day.factor

    def stretch(number: Array, carried: tuple[Any, ...]) -> tuple[Any, ...]:
        first = start + number * _DAYS_PER_LOG
        last = jnp.minimum(first + _DAYS_PER_LOG, stop)
        state, total, excess, product = lax.fori_loop(first, last, step, (*carried, 1 + zero))
        return state, total + jnp.where(product < jnp.inf, recursion.power * log(product), jnp.inf), excess

    zero = jnp.zeros_like(state[0])
    if recursion.power:
        return lax.fori_loop(0, lax.div(stop - start + _DAYS_PER_LOG - 1, _DAYS_PER_LOG), stretch, (state, zero, zero))
    return lax.fori_loop(start, stop, step, (state, zero, zero, 1.0))[:3]


def _follow(recursion: Recursion, chain: Chain, moves: Moves) -> Array:
    known, days = Reference(*chain.known), recursion.observed(chain.returns)
    walk = partial(_walk, recursion, days, known.level)

    def unscored(point: Array) -> _Population:
        refused = jnp.full(point.shape[1], jnp.inf)
        first = tuple(jnp.broadcast_to(value, refused.shape) for value in recursion.first(known))
        return _Population(point, recursion.coefficients(point, known), first, first, refused, refused, refused)

    def scored(population: _Population, size: Array) -> _Population:
        loss = population.total / size + jnp.log1p(population.excess / (known.level * size))
        sound = recursion.allows(population.newest) & (jnp.abs(loss) < jnp.inf)
        return population._replace(loss=jnp.where(sound, jnp.round(loss / _GRAIN) * _GRAIN, jnp.inf))

    def generation(start: Array, stop: Array, number: Array, old: _Population) -> _Population:
        row = lax.rem(number, len(moves.rivals))
        move = Moves._make([*jax.tree.map(lambda table: at(table, row), moves[:-1]), moves.bounds])
        new = unscored(_trial(move, old))
        oldest, _, _ = walk(new.coefficients, new.oldest, jnp.zeros_like(start), start)
        newest, total, excess = walk(new.coefficients, oldest, start, stop)
        new = scored(new._replace(oldest=oldest, newest=newest, total=total, excess=excess), stop - start)
        taken = (new.loss < old.loss) | (move.forced & (old.loss > old.loss.min()))
        return jax.tree.map(partial(jnp.where, taken), new, old)

    def window(number: Array, carried: tuple[_Population, Array, Array]) -> tuple[_Population, Array, Array]:
        old, done, found = carried
        start, stop = at(chain.start, number), at(chain.stop, number)
        old_start, old_stop = (at(bound, jnp.maximum(number - 1, 0)) for bound in (chain.start, chain.stop))
        oldest, lost, lost_excess = walk(old.coefficients, old.oldest, old_start, start)
        newest, gained, gained_excess = walk(old.coefficients, old.newest, old_stop, stop)
        total, excess = old.total + (gained - lost), old.excess + (gained_excess - lost_excess)
        population = scored(old._replace(oldest=oldest, newest=newest, total=total, excess=excess), stop - start)

        entered = at(chain.returns, old_stop) <= recursion.tails(old.newest)[0]
        left = (old_start < start) & (at(chain.returns, old_start) <= recursion.tails(old.oldest)[0])
        shaken = at(entered | left | (population.loss == jnp.inf), jnp.argmin(old.loss))
        until = done + at(at(chain.generations, number), shaken.astype(int))
        population = lax.fori_loop(done, until, partial(generation, start, stop), population)
        best = at(jnp.vstack([population.loss, *population.coefficients]).T, jnp.argmin(population.loss))
        return population, until, put(found, number, best)

    population = unscored(moves.fresh[0])
    found = jnp.zeros((len(chain.start), 1 + len(population.coefficients)))
    return lax.fori_loop(0, chain.length, window, (population, jnp.array(0), found))[2]


def _trial(move: Moves, population: _Population) -> Array:
    def of(values: Array, lanes: Array) -> Array:
        return values.at[..., lanes].get(mode="promise_in_bounds", wrap_negative_indices=False)

    point, loss = population.point, population.loss
    leader = move.rivals[0]
    for rival in move.rivals[1:]:
        leader = jnp.where(of(loss, rival) < of(loss, leader), rival, leader)
    towards, along = of(point, leader) - point, of(point, move.pair[0]) - of(point, move.pair[1])
    trial = point + move.shares[0] * towards + move.shares[1] * along + move.jitter
    return jnp.clip(jnp.where(loss < jnp.inf, trial, move.fresh), *move.bounds)


@kernel(static=["recursion"], options=OPTIONS)
def follow_chains(chains: Chain, moves: Moves, recursion: Recursion) -> Float[Array, "chains windows 1+coefficients"]:
    """Each window's least mean loss and its coefficients. Every field of `chains` has a row for each chain."""
    if len(chains.length) == 1:
        return fused(partial(_follow, recursion))(Chain(*(field[0] for field in chains)), moves)[None]
    return jax.vmap(partial(_follow, recursion), (0, None))(chains, moves)
