"""The family that runs a user's `Model`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from volsweep.data.panel import Panel
from volsweep.foundation.errors import InputError, suggestion
from volsweep.models.axes import SCHEME, TARGET_AXES, WINDOW, Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.custom.model import Model
from volsweep.models.custom.source import find_class, rebuilt
from volsweep.models.family import Family, Job
from volsweep.models.targets import TARGET_COLUMN, period_ends

Origins = NDArray[np.int64]
Values = NDArray[np.float64]

_SHARED_KINDS = {axis.name: axis.kind for axis in (WINDOW, SCHEME)}
_SCALAR = bool | int | float | str | None
_RESERVED = {"model", "cell", "asset", "interval", "target", "origin", "date", "actual", "forecast", "es", "status"}
_RESERVED |= {"loss", "value", "n", "rank", "group", "proxy", "benchmark", "scored", "flagged", "adjusted"}


class FromClass(Family):
    """Asks for one origin at a time, and shows the model no later day."""

    guarded = False

    source: Any = Field(alias="class")
    """As the study names it, and a `Source` once loaded."""

    def loaded(self, base: Path, key: str) -> Family:
        source = find_class(self.source, base, f"{key}.class")
        kind = rebuilt(source)
        if kind.target not in TARGET_AXES:
            raise InputError(f"{key}.class: {kind.__name__}.target: {suggestion(kind.target, TARGET_AXES)}")
        for name, default in kind.options.items():
            if name in _RESERVED or not isinstance(default, _SCALAR):
                cause = (
                    "is a column of the outputs" if name in _RESERVED else "needs a number, text or switch as default"
                )
                raise InputError(f"{key}.class: the option {name} of {kind.__name__} {cause}.")
        family = FromClass if kind.forecast_all is Model.forecast_all else _FromClassAtOnce
        return family.model_validate({"class": source})

    @property
    def _kind(self) -> type[Model]:
        return rebuilt(self.source)

    def resolved(self, entry: Mapping[str, Any], keep: Callable[[Any], Path]) -> dict[str, Any]:
        return {**entry, "class": self.source.reference} if "class" in entry else dict(entry)

    def identity(self) -> Any:
        return [self.version, self.source.digest()]

    def forecast_targets(self) -> tuple[str, ...]:
        return (self._kind.target,)

    def axes(self) -> tuple[Axis, ...]:
        options = self._kind.options.items()
        return tuple(Axis(name, _SHARED_KINDS.get(name, _SCALAR), default, "your own") for name, default in options)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        inputs = self._kind.inputs
        return tuple(dict.fromkeys((TARGET_COLUMN[cell.target], *([inputs] if isinstance(inputs, str) else inputs))))

    def cost(self, cells: Sequence[Cell]) -> float:
        return 1e-3 * len(cells)

    def forecast(self, job: Job) -> list[Forecasts]:
        return [self._forecast(job.panel, cell, job.span) for cell in job.cells]

    def _forecast(self, panel: Panel, cell: Cell, span: range) -> Forecasts:
        data = pd.DataFrame(dict(panel.columns), pd.DatetimeIndex(panel.dates, name="date"), copy=True)
        complete = data[list(self.inputs(panel, cell))].notna().all(axis=1).to_numpy()
        usable = complete & (np.cumsum(complete) >= self.days_needed(cell)) & period_ends(len(panel), cell)
        origins, values = self._ask(data, np.flatnonzero(usable), cell, span)
        return Forecasts(origins, values[0], np.zeros(len(origins), np.int8), values[1] if len(values) > 1 else None)

    def _ask(self, data: pd.DataFrame, origins: Origins, cell: Cell, span: range) -> tuple[Origins, Values]:
        made, width = {}, _width(cell)
        for origin in origins[(origins >= span.start) & (origins < span.stop)]:
            # A new instance each time: what one remembered would depend on how the origins were split.
            value = self._kind().forecast(data.iloc[: origin + 1].copy(), dict(cell.settings))
            if value is not None:
                made[origin] = np.ravel(np.asarray(value, np.float64))
                if len(made[origin]) != width:
                    wanted = "a pair (VaR, ES)" if width == 2 else "one number"
                    raise InputError(f"{self._kind.__name__}.forecast should return {wanted}, not {value!r:.60}.")
        return np.array(list(made), np.int64), np.array(list(made.values())).reshape(-1, width).T


class _FromClassAtOnce(FromClass):
    """Nothing but the model's own care keeps later days out, so its forecasts are not reused when the data grows."""

    causal = False
    splittable = False

    def cost(self, cells: Sequence[Cell]) -> float:
        return 1e-5 * len(cells)

    def _ask(self, data: pd.DataFrame, origins: Origins, cell: Cell, span: range) -> tuple[Origins, Values]:
        dates, made = data.index, self._kind().forecast_all(data, dict(cell.settings))
        if isinstance(made, pd.DataFrame):
            made = tuple(column for _, column in made.items())
        series = made if isinstance(made, tuple) else (made,)
        dated = [s.reindex(dates) if isinstance(getattr(s, "index", None), pd.DatetimeIndex) else s for s in series]
        if len(dated) != _width(cell) or any(np.shape(values) != (len(dates),) for values in dated):
            wanted = "a pair (VaR, ES), each with" if _width(cell) == 2 else "a series with"
            raise InputError(f"{self._kind.__name__}.forecast_all should return {wanted} a value for each day.")
        values = np.array(dated, np.float64)[:, origins]
        begun = np.logical_or.accumulate(np.isfinite(values).all(axis=0))
        return origins[begun], values[:, begun]


def _width(cell: Cell) -> int:
    return 2 if cell.target == "var_es" else 1
