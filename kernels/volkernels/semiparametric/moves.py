"""The search's random choices. They are drawn once from a fixed seed, so a fit depends on its data alone.

The first lanes are keepers: they follow the best candidates of the whole population, and refine them. The others form
islands that search by themselves, each within its own band of one term, and that set out anew at regular intervals.
A single population soon gathers in the widest basin, which is seldom the deepest.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from volkernels.semiparametric.recursions import Recursion

_LEAST_ROWS = 400
_RIVALS = 3
_HOP = 0.15
"""How far from a good candidate an island sets out anew, as a share of each term's usual range."""
_OVERLAP = 0.5
"""By which an island's band is widened on each side, as a share of its width."""


class Effort(NamedTuple):
    """The size of a search. All but the first three are in generations, each one trial in every lane."""

    keepers: int
    islands: int
    island_lanes: int
    island_life: int
    cold: int
    """For the first window of a chain."""
    daily: int
    shaken: int
    """For a day on which a hit enters the window or leaves it."""

    @property
    def lanes(self) -> int:
        return self.keepers + self.islands * self.island_lanes


class Moves(NamedTuple):
    """A row for each generation, used in rotation."""

    rivals: Int[np.ndarray, "rows rivals lanes"]
    """A candidate is drawn towards the best of these lanes."""
    pair: Int[np.ndarray, "rows 2 lanes"]
    """It also moves along the difference of these two."""
    shares: Float[np.ndarray, "rows 2 lanes"]
    """How far it goes, for each of those."""
    jitter: Float[np.ndarray, "rows terms lanes"]
    fresh: Float[np.ndarray, "rows terms lanes"]
    """What takes the place of a candidate that the window refuses."""
    forced: Bool[np.ndarray, "rows lanes"]
    """The trials that are taken whatever their loss, unless the lane holds the best candidate."""
    bounds: Float[np.ndarray, "2 terms lanes"]


def drawn_moves(recursion: Recursion, effort: Effort, held: tuple[int, ...] = ()) -> Moves:
    """The terms numbered in `held` stay at zero."""
    rng, lanes, life = np.random.default_rng(0), effort.lanes, effort.island_life
    rows = -(-_LEAST_ROWS // life) * life
    sizes = [effort.keepers, *[effort.island_lanes] * effort.islands]
    size, first, island = (
        np.repeat(of, sizes) for of in (sizes, np.cumsum([0, *sizes[:-1]]), range(-1, effort.islands))
    )
    keeper, row = island < 0, np.arange(rows)[:, None]
    low, width = np.array(recursion.usual)[:, :1], np.diff(recursion.usual)

    anyone, fellows = rng.integers(lanes, size=(rows, _RIVALS, lanes)), rng.integers(size, size=(rows, _RIVALS, lanes))
    fellows[:, -1] = fellows[:, 0]  # fewer rivals keep an island spread out for longer
    forced = ~keeper & ((row + island * life // effort.islands) % life == 0) & (row > life // 2)
    anew = forced[:, None]
    rivals = np.where(anew | (keeper & (np.arange(_RIVALS)[:, None] > 0)), anyone, first + fellows)

    one = rng.integers(size, size=(rows, lanes))
    pair = first + np.stack([one, (one + rng.integers(1, size, size=(rows, lanes))) % size], axis=1)
    shares = np.where(anew, [[1], [0]], rng.uniform([[0.2], [0.45]], [[1.1], [1.15]], (rows, 2, lanes)))
    reach = 10 ** rng.uniform(-3, -1.4, (rows, 1, lanes)) * (rng.random((rows, 1, lanes)) < 0.6)
    jitter = np.where(anew, _HOP, reach) * width * rng.standard_normal((rows, len(width), lanes))
    fresh = low + width * rng.random((rows, len(width), lanes))
    fresh[::2, :, 0] = recursion.steady

    bounds = np.repeat(np.transpose(recursion.bounds).astype(float)[:, :, None], lanes, axis=2)
    term = recursion.banded
    floor, ceiling = low[term] + width[term] * (island + np.array([[-_OVERLAP], [1 + _OVERLAP]])) / effort.islands
    bounds[0, term] = np.where(island > 0, np.maximum(floor, bounds[0, term]), bounds[0, term])
    bounds[1, term] = np.where(~keeper & (island < effort.islands - 1), ceiling, bounds[1, term])
    bounds[:, list(held)] = 0
    return Moves(rivals, pair, shares, jitter, fresh, forced, bounds)
