"""A comparison group: the cells that forecast the same thing, on their common dates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volsweep.data.panel import Panel
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family
from volsweep.models.targets import outcomes, period_ends


class GroupKey(NamedTuple):
    asset: str
    horizon: int
    quantile: float | None = None
    aggregate: str | None = None
    interval: str | None = None
    """Set where the sampling interval is an axis: it changes the target, so intervals do not compete."""
    origin_every: int | None = None
    origin_offset: int | None = None
    """Both set where origins are sampled: two samplings share few dates or none, so they do not compete."""

    @classmethod
    def of(cls, cell: Cell) -> "GroupKey":
        key = cls(cell.asset, cell["horizon"], cell.get("quantile"), cell.get("aggregate"), cell.get("interval"))
        if cell.get("origin_every", 1) == 1:
            return key
        return key._replace(origin_every=cell["origin_every"], origin_offset=cell["origin_offset"])


class Entrant(NamedTuple):
    cell: Cell
    family: Family
    forecasts: Forecasts


@dataclass(frozen=True, eq=False)
class Group:
    """Arrays have a row for each cell and a column for each scored origin, on the scale of the evaluation."""

    key: GroupKey
    target: str
    panel: Panel
    cells: tuple[Cell, ...]
    families: tuple[Family, ...]
    origins: NDArray[np.int64]
    """Positions in the panel at which every cell has a forecast and the outcome is known."""
    actual: NDArray[np.float64]
    forecast: NDArray[np.float64]
    es: NDArray[np.float64] | None
    """NaN for a cell that forecasts the VaR alone."""
    ranked: NDArray[np.bool_]
    """False for the cells that look ahead: they get losses, but no rank and no place in a confidence set."""
    seed: int
    without_es: tuple[int, ...] = ()
    """The rows of such cells."""
    records: Mapping[int, "Group"] = field(default_factory=dict)
    """By row, each tail forecast that was made elsewhere, alone on all its days. Backtests take those."""
    parameters: tuple[Mapping[str, NDArray[np.float64]], ...] = ()
    """Each cell's `Forecasts.parameters`."""

    @property
    def has_es(self) -> NDArray[np.bool_]:
        found = np.ones(len(self.cells), bool)
        found[list(self.without_es)] = False
        return found

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What the leaderboard and several analyses need, such as daily losses, kept by whoever first works it out."""
        return {}

    def target_dates(self) -> NDArray[np.datetime64]:
        """The last day of each origin's target."""
        return self.panel.dates[self.origins + self.key.horizon].astype("datetime64[D]")


def on_scale(values: NDArray[np.float64], target: str, scale: str) -> NDArray[np.float64]:
    """A negative variance keeps its sign, so that the losses see it and count it, where a root would be NaN."""
    return np.sign(values) * np.sqrt(np.abs(values)) if target == "variance" and scale == "volatility" else values


def common_group(
    panel: Panel,
    entrants: list[Entrant],
    scale: str = "variance",
    seed: int = 0,
    between: tuple[date | None, date | None] = (None, None),
) -> Group:
    """Line the entrants up on the origins that they all forecast, so that none escapes a date that a rival faces.

    `between` holds the first and the last target date to score.
    """
    cells = tuple(entrant.cell for entrant in entrants)
    key, target, actual = GroupKey.of(cells[0]), cells[0].target, outcomes(panel, cells[0])
    complete = np.isfinite(actual) & period_ends(len(panel), cells[0]) & _ending_between(panel, key.horizon, *between)
    for _, _, made in entrants:
        known = np.zeros(len(panel), bool)
        known[_rows(made.origins)] = np.isfinite(made.forecast) & (made.es is None or np.isfinite(made.es))
        complete &= known
    origins = np.flatnonzero(complete)
    forecast = np.empty((len(cells), len(origins)))
    es = np.full_like(forecast, np.nan) if target == "var_es" else None
    for row, (_, _, made) in enumerate(entrants):
        kept = complete[_rows(made.origins)]
        forecast[row] = made.forecast[kept]
        if es is not None and made.es is not None:
            es[row] = made.es[kept]
    tails = list(enumerate(entrants)) if es is not None else []
    given = [row for row, (cell, family, _) in tails if family.given_origins(panel, cell) is not None]
    return Group(
        key=key,
        target=target,
        panel=panel,
        cells=cells,
        families=tuple(entrant.family for entrant in entrants),
        origins=origins,
        actual=on_scale(actual[origins], target, scale),
        forecast=on_scale(forecast, target, scale),
        es=es,
        ranked=np.array([not family.looks_ahead(cell) for cell, family, _ in entrants]),
        seed=seed,
        without_es=tuple(row for row, (cell, family, _) in tails if not family.gives_es(cell)),
        parameters=tuple(entrant.forecasts.parameters for entrant in entrants),
        records={row: common_group(panel, [entrants[row]], scale, seed, between) for row in given if len(cells) > 1},
    )


def _rows(origins: NDArray[np.int64]) -> slice | NDArray[np.int64]:
    """A slice where the origins have no gap, since it is several times as fast."""
    unbroken = len(origins) and origins[-1] - origins[0] + 1 == len(origins)
    return slice(origins[0], origins[-1] + 1) if unbroken else origins


def _ending_between(panel: Panel, horizon: int, start: date | None, end: date | None) -> NDArray[np.bool_] | bool:
    if start is None and end is None:
        return True
    dates = panel.target_dates(horizon)
    return (dates >= np.datetime64(start or date.min)) & (dates <= np.datetime64(end or date.max))
