"""Rolling fits of the recursions, and the VaR and ES that they give for the day after each origin.

Windows that end within the same `RESTART_DAYS` form a chain, which one that cannot be fitted breaks. Its first window
is the reference: it sets the units, and the recursion starts on its first day, at its empirical VaR. So a later
window's loss counts only its own days, but is entered with a state that the days before it have warmed up. No fit
depends on a later day or on the other chains.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import float64, kernel, pad, padded_size
from volkernels.core.fusing import fused
from volkernels.core.layout import current_layout
from volkernels.core.newton import Floats
from volkernels.core.status import Status
from volkernels.core.windows import Window
from volkernels.likelihood.series_windows import SHORT_WINDOW, SeriesWindows
from volkernels.regression.simplex import at
from volkernels.semiparametric.moves import Effort, Moves, drawn_moves
from volkernels.semiparametric.recursions import Caviar, GarchFz, OneFactor, Recursion, Reference, TwoFactors
from volkernels.semiparametric.search import OPTIONS, Chain, follow_chains

Indices = NDArray[np.int64]

RESTART_DAYS = 250
MOST_GROWTH = 10
"""A forecast beyond this many times the largest move since its window began has run away."""
WILD = 40
"""A move of this many times the mean of the window's others is wild."""

_LEAST_DAYS = 8192
_LANES = 256


class Model(NamedTuple):
    recursion: Recursion
    parameters: tuple[str, ...]
    effort: Effort
    held: tuple[int, ...] = ()


# Losses with kinks need far less search than those that jump whenever a day turns into a hit.
_KINKED = Effort(keepers=12, islands=2, island_lanes=10, island_life=50, cold=70, daily=1, shaken=8)
MODELS = {
    "caviar_sav": Model(Caviar(), ("b0", "b1", "b2", "es_ratio"), _KINKED, held=(3,)),
    "caviar_as": Model(Caviar(), ("b0", "b1", "b2", "b3", "es_ratio"), _KINKED._replace(cold=120, shaken=20)),
    "garch_fz": Model(GarchFz(), ("omega", "alpha", "beta", "a", "b"), _KINKED),
    "gas_1f": Model(OneFactor(), ("beta", "gamma", "a", "b"), Effort(8, 7, 8, 70, 400, 2, 30)),
    "gas_2f": Model(
        TwoFactors(), ("w_v", "b_v", "a_vv", "a_ve", "w_e", "b_e", "a_ev", "a_ee"), Effort(8, 4, 14, 100, 400, 1, 20)
    ),
}


class Tails(NamedTuple):
    """A row for each origin. Where the window cannot be fitted, the forecast is its empirical one, with a status."""

    var: Float[np.ndarray, " origins"]
    es: Float[np.ndarray, " origins"]
    status: Int[np.ndarray, " origins"]
    loss: Float[np.ndarray, " origins"]
    """The mean over the window."""
    parameters: dict[str, Floats]


class _Link(NamedTuple):
    """A chain's windows by number, and how its returns are made."""

    numbers: Indices
    begin: int
    unit: float
    known: Reference


def rolling_tails(
    model: str,
    returns: ArrayLike,
    window: Window,
    level: float,
    sign: int = 1,
    origins: tuple[Indices, Indices] | None = None,
) -> Tails:
    """The left tail of `sign` times the returns. Parameters are for the returns as given.

    Windows must move forward. `origins` holds, for each forecast, the number of its window and the day that it is for.
    By default there is one for the day after each window.
    """
    if model not in MODELS or not 0 < level < 0.5:
        raise ValueError(f"model must be one of {', '.join(MODELS)}, and level must lie between 0 and 0.5")
    windows, (recursion, names, _, _) = SeriesWindows.of(sign * np.asarray(returns, float), window), MODELS[model]
    values, start, stop, constant = windows.values, windows.start, windows.stop, windows.constant
    if (np.diff(start) < 0).any() or (np.diff(stop) <= 0).any():
        raise ValueError("each window must end later than the one before it, and begin no earlier")
    fit, through = (np.arange(len(start)), stop) if origins is None else origins
    wild = _wild(windows)
    fittable = ~constant & ~wild & (_count(values < 0, windows) >= _tail_days(level, stop - start))

    var, es, loss, *columns = np.full((3 + len(names), len(fit)), np.nan)
    parameters = dict(zip(names, columns, strict=True))
    # The sums of a path that runs away overflow, and its forecast is replaced below.
    with np.errstate(all="ignore"):
        for link, found in _searched(model, windows, list(_links(windows, fittable, level, fit))):
            (rows,) = np.nonzero(np.isin(fit, link.numbers))
            found = found[np.searchsorted(link.numbers, fit[rows])]
            days = np.stack([start[fit[rows]], stop[fit[rows]], through[rows]]) - link.begin
            v, e = _filtered(recursion, _scaled(values, link, days.max()), link.known, found[:, 1:].T, days)
            var[rows], es[rows] = v * link.unit, e * link.unit
            loss[rows] = found[:, 0] * link.unit if isinstance(recursion, Caviar) else found[:, 0] + np.log(link.unit)
            named = recursion.parameters(found[:, 1:].T, e / v, sign * link.unit, link.known)
            for name in names:
                parameters[name][rows] = named[name]

    largest = _largest(values, start[fit], through)
    sound = np.isfinite(loss) & (var < 0) & (np.maximum(-var, np.abs(es)) <= MOST_GROWTH * largest)
    few = ~fittable | (level * (stop - start) < len(names))
    status = np.select(
        [constant[fit], wild[fit], fittable[fit] & ~sound, few[fit]],
        [Status.CONSTANT_WINDOW, Status.IMPLAUSIBLE, Status.EXPLOSIVE, Status.TOO_FEW_TAIL_DAYS],
        Status.OK,
    )
    for row in np.flatnonzero(~sound):
        var[row], es[row] = _empirical(values[start[fit[row]] : stop[fit[row]]], level)
    return Tails(var, es, status.astype(np.int8), loss, parameters)


def _largest(values: Floats, start: Indices, stop: Indices) -> Floats:
    return np.maximum.reduceat(np.abs(np.r_[values, 0]), np.column_stack([start, stop]).ravel())[::2]


def _count(days: NDArray[np.bool_], windows: SeriesWindows) -> Indices:
    running = np.r_[0, np.cumsum(days)]
    return np.asarray(running[windows.stop] - running[windows.start])


def _wild(windows: SeriesWindows) -> NDArray[np.bool_]:
    """The windows whose loss one day would decide. The best fit then gives up the VaR of every other day for it."""
    days, largest = windows.stop - windows.start, _largest(windows.values, windows.start, windows.stop)
    others, moves = days * windows.means(np.abs(windows.values)) - largest, _count(windows.values != 0, windows) - 1
    return np.asarray(largest * moves > np.maximum(WILD, days / WILD) * others)


def _tail_days(level: float, days: Any) -> Any:
    return np.ceil(level * days - 1e-9).astype(int)


def _empirical(sample: Floats, level: float) -> tuple[float, float]:
    count = _tail_days(level, len(sample))
    tail = np.partition(sample, count - 1)[:count]
    return tail[-1], min(tail[-1], tail.mean())


def _links(windows: SeriesWindows, fittable: NDArray[np.bool_], level: float, fit: Indices) -> Iterator[_Link]:
    """The chains that lead to the windows in `fit`, each as far as is needed."""
    chain = (windows.stop - windows.stop[0]) // RESTART_DAYS + np.cumsum(~fittable)
    wanted = fit[fittable[fit]]
    for number in np.unique(chain[wanted]):
        (numbers,) = np.nonzero((fittable & (chain == number))[: wanted.max() + 1])
        begin = int(windows.start[numbers[0]])
        sample = windows.values[begin : windows.stop[numbers[0]]]
        var, es = _empirical(sample, level)
        sample = sample / -var
        means = (np.mean(values) for values in (np.maximum(sample, 0), np.maximum(-sample, 0), sample**2))
        yield _Link(numbers, begin, -var, Reference(level, es / var, *means))


def _scaled(values: Floats, link: _Link, days: int) -> Floats:
    return pad(values[link.begin : link.begin + days] / link.unit, padded_size(int(days), _LEAST_DAYS))


@functools.cache
def _moves(model: str) -> Moves:
    recursion, _, effort, held = MODELS[model]
    return drawn_moves(recursion, effort, held)


@float64
def _searched(model: str, windows: SeriesWindows, links: list[_Link]) -> list[tuple[_Link, Floats]]:
    """For each chain, its windows' least losses beside their coefficients. A wide layout takes many chains at once."""
    (recursion, _, effort, _), moves = MODELS[model], jax.device_put(_moves(model))
    longest = max((windows.stop[link.numbers[-1]] - link.begin for link in links), default=0)

    def chain(link: _Link) -> Chain:
        start, stop = (bound[link.numbers] - link.begin for bound in (windows.start, windows.stop))
        # A longer step between refits leaves more to find, up to a whole cold search.
        gap = np.diff(stop, prepend=-np.inf)[:, None]
        usual = effort.daily + (gap - 1) * (effort.daily / 2 + link.known.level * effort.shaken)
        generations = np.minimum(usual + [0, effort.shaken - effort.daily], effort.cold)
        generations *= np.clip(SHORT_WINDOW // stop[0], 1, 3)  # short windows have more minima, and cost less
        bounds = (pad(array, RESTART_DAYS) for array in (start, stop, generations.astype(int)))
        return Chain._make([_scaled(windows.values, link, longest), np.array(link.known), *bounds, len(start)])

    width, pending = min(current_layout().chains, padded_size(len(links), 4)), []
    for first in range(0, len(links), width):
        fields = zip(*map(chain, links[first : first + width]), strict=True)
        pending.append(follow_chains(Chain._make(pad(field, width) for field in fields), moves, recursion=recursion))
    return list(zip(links, (found for batch in pending for found in np.asarray(batch)), strict=False))


def _filtered(recursion: Recursion, returns: Floats, known: Reference, coefficients: Floats, days: Indices) -> Floats:
    """The VaR and ES of each column of `coefficients`. The rows of `days` are its window's bounds and its own day."""
    count = days.shape[1]
    batches = np.minimum(np.arange(-(-count // _LANES) * _LANES), count - 1).reshape(-1, _LANES)
    made = [_filter(returns, np.array(known), coefficients[:, b], days[:, b], recursion=recursion) for b in batches]
    return np.concatenate(made, axis=1)[:, :count]


@kernel(static=["recursion"], options=OPTIONS)
def _filter(returns: Array, known: Array, coefficients: Array, days: Array, recursion: Recursion) -> Array:
    return fused(functools.partial(_run_through, recursion))(returns, known, coefficients, days)


def _run_through(recursion: Recursion, returns: Array, facts: Array, coefficients: Array, days: Array) -> Array:
    known, observed, lanes = Reference(*facts), recursion.observed(returns), tuple(coefficients)
    start, stop, through = days

    def step(t: Array, carried: tuple[Any, Array]) -> tuple[Any, Array]:
        state, excess = carried
        beyond = jnp.maximum(at(returns, t) / recursion.tails(state)[0] - 1, 0)
        following = recursion.day(lanes, state, at(observed, t), known.level).following
        state = jax.tree.map(functools.partial(jnp.where, t < through), following, state)
        return state, excess + jnp.where((start <= t) & (t < stop), beyond, 0)

    first = tuple(jnp.broadcast_to(value, start.shape) for value in recursion.first(known))
    state, excess = lax.fori_loop(0, through.max(), step, (first, jnp.zeros(start.shape)))
    v, *own = recursion.tails(state)
    return jnp.stack([v, own[0] if own else v * (1 + excess / (known.level * (stop - start)))])
