"""A comparison group: the cells that forecast the same thing, on their common dates."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volsweep.data.panel import Panel
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family
from volsweep.models.targets import outcomes, period_ends

if TYPE_CHECKING:
    from volsweep.evaluation.scoring import Scoring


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
    ranked: NDArray[np.bool_]
    """False for the cells that look ahead: they get losses, but no rank and no place in a confidence set."""
    seed: int

    def target_dates(self) -> NDArray[np.datetime64]:
        """The last day of each origin's target."""
        return self.panel.dates[self.origins + self.key.horizon].astype("datetime64[D]")


def on_scale(values: NDArray[np.float64], target: str, scale: str) -> NDArray[np.float64]:
    """A negative variance keeps its sign, so that the losses see it and count it, where a root would be NaN."""
    return np.sign(values) * np.sqrt(np.abs(values)) if target == "variance" and scale == "volatility" else values


def common_group(panel: Panel, entrants: list[Entrant], scale: str = "variance", seed: int = 0) -> Group:
    """Line the entrants up on the origins that they all forecast, so that none escapes a date that a rival faces."""
    cells = tuple(entrant.cell for entrant in entrants)
    target = cells[0].target
    actual = outcomes(panel, cells[0])
    forecast = np.full((len(cells), len(panel)), np.nan)
    es = forecast.copy() if target == "var_es" else None
    for row, (_, _, forecasts) in enumerate(entrants):
        forecast[row, forecasts.origins] = forecasts.forecast
        if es is not None:
            es[row, forecasts.origins] = forecasts.es
    complete = np.isfinite(actual) & np.isfinite(forecast).all(axis=0) & period_ends(len(panel), cells[0])
    origins = np.flatnonzero(complete if es is None else complete & np.isfinite(es).all(axis=0))
    return Group(
        key=GroupKey.of(cells[0]),
        target=target,
        panel=panel,
        cells=cells,
        families=tuple(entrant.family for entrant in entrants),
        origins=origins,
        actual=on_scale(actual[origins], target, scale),
        forecast=on_scale(forecast[:, origins], target, scale),
        es=None if es is None else es[:, origins],
        ranked=np.array([not family.looks_ahead(cell) for cell, family, _ in entrants]),
        seed=seed,
    )


def scored_group(panel: Panel, entrants: list[Entrant], scoring: "Scoring", seed: int = 0) -> Group:
    """The group as a study scores it."""
    return common_group(panel, entrants, scoring.scale, seed)
