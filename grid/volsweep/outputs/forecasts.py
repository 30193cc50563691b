"""One comparison group's rows of `forecasts.parquet`, of the combination weights and of the parameters."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from volkernels.core.status import Status
from volsweep.evaluation.group import Entrant, Group, on_scale
from volsweep.models.cell import Forecasts
from volsweep.models.targets import outcomes
from volsweep.outputs.columns import Columns, marks
from volsweep.outputs.parquet.columns import FAST, THOROUGH, Column, flags, labels, looked_up, numbers, rising, runs
from volsweep.outputs.parquet.file import parquet_file

_STATUSES = tuple(status.label for status in sorted(Status))
_CELLS_PER_ROW_GROUP = 64
_NEVER_EMPTY = ("cell", "asset", "model", "horizon", "look_ahead")


class GroupRows:
    def __init__(self, group: Group, entrants: list[Entrant], columns: Columns, scale: str) -> None:
        self.group, self.entrants, self._scale = group, entrants, scale
        self.leading, self.marks = columns.leading(group.cells), marks(group)
        panel = group.panel
        self._origin = panel.dates.astype("datetime64[us]")
        self._date = panel.target_dates(group.key.horizon).astype("datetime64[us]")
        self._actual = on_scale(outcomes(panel, group.cells[0]), group.target, scale)
        self.scored = np.zeros(len(panel), bool)
        self.scored[group.origins] = True
        self._calendars: dict[bytes, dict[str, Column]] = {}

    def forecasts(self) -> bytes:
        """A page holds many cells, so that any equal forecasts are compressed to one copy."""
        return parquet_file(self._row_groups())

    def _row_groups(self) -> Iterator[dict[str, Column]]:
        for first in range(0, len(self.entrants), _CELLS_PER_ROW_GROUP):
            made = [entrant.forecasts for entrant in self.entrants[first : first + _CELLS_PER_ROW_GROUP]]
            origins, lengths = np.concatenate([one.origins for one in made]), list(map(len, made))
            es = runs([None], [len(origins)], pa.float64())
            if self.group.target == "var_es":
                es = numbers(np.concatenate([_es(one) for one in made]), THOROUGH, np.ones(len(origins), bool))
            dated = self._dates(origins) | {
                "actual": looked_up(self._actual, origins),
                "forecast": numbers(self._scaled(np.concatenate([one.forecast for one in made])), THOROUGH),
                "es": es,
                "status": labels(_STATUSES, np.concatenate([one.status for one in made])),
                "scored": flags(self.scored[origins]),
            }
            leading, last = (_repeated(table.slice(first, len(made)), lengths) for table in (self.leading, self.marks))
            yield leading | dated | last

    def of_cell(self, row: int, losses: Mapping[str, NDArray[np.float64]]) -> bytes:
        """A file of one cell's forecasts, of which it has some, and its `losses` on the group's scored dates."""
        made = self.entrants[row].forecasts
        scored = self.scored[made.origins]
        if (key := made.origins.tobytes()) not in self._calendars:
            actual = self._actual[made.origins]
            self._calendars[key] = {
                "origin": rising(self._origin[made.origins]),
                "date": rising(self._date[made.origins]),
                "actual": numbers(actual, FAST, ~np.isnan(actual)),
            }
        columns = self._calendars[key] | {"forecast": numbers(self._scaled(made.forecast), FAST)}
        if self.group.target == "var_es":
            columns["es"] = numbers(_es(made), FAST)
        columns |= {"status": labels(_STATUSES, made.status), "scored": flags(scored)}
        for loss, daily in losses.items():
            values = np.full(len(made), np.nan)
            values[scored] = daily
            columns[loss] = numbers(values, FAST)
        return parquet_file([columns])

    def live(self) -> pa.Table:
        """Each cell's newest forecast, if its outcome is still to come."""
        first_live = len(self._origin) - self.group.key.horizon
        every = [entrant.forecasts for entrant in self.entrants]
        rows = np.array([row for row, one in enumerate(every) if len(one) and one.origins[-1] >= first_live], np.int32)
        made = [every[row] for row in rows]
        origins, has_es = np.array([one.origins[-1] for one in made], np.int64), self.group.target == "var_es"
        dated = {
            "origin": self._origin[origins],
            "date": self._date[origins],
            "forecast": self._scaled(np.array([one.forecast[-1] for one in made])),
            "es": pa.array([_es(one)[-1] if has_es else None for one in made], pa.float64()),
            "status": pa.array([_STATUSES[one.status[-1]] for one in made], pa.string()),
        }
        return pa.table(_by_name(self.leading.take(rows)) | dated | _by_name(self.marks.take(rows)))

    def weights(self) -> bytes | None:
        series = [(e, member, weight) for e in self.entrants for member, weight in e.forecasts.weights.items()]
        if not series:
            return None
        entrants, members, weights = zip(*series, strict=True)
        origins, lengths = np.concatenate([e.forecasts.origins for e in entrants]), list(map(len, weights))
        names = {"cell": [entrant.cell.name for entrant in entrants], "member": members}
        columns = {name: runs(texts, lengths, pa.string()) for name, texts in names.items()} | self._dates(origins)
        return parquet_file([columns | {"weight": numbers(np.concatenate(weights), THOROUGH)}])

    def parameters(self, every_fit: bool) -> pa.Table:
        """The newest forecast's parameters, or each fit's at the first origin that used it."""
        cells: list[str] = []
        names: list[str] = []
        origins, values = [np.empty(0, np.int64)], [np.empty(0)]
        for cell, _, made in self.entrants:
            if made.parameters and len(made):
                fits = np.array([series[None if every_fit else -1 :] for series in made.parameters.values()]).T
                same = (fits[1:] == fits[:-1]) | (np.isnan(fits[1:]) & np.isnan(fits[:-1]))
                fit, parameter = np.nonzero(np.r_[True, ~same.all(axis=1)][:, None] & ~np.isnan(fits))
                cells += [cell.name] * len(fit)
                names += np.array(list(made.parameters), object)[parameter].tolist()
                origins.append(made.origins[-len(fits) :][fit])
                values.append(fits[fit, parameter])
        columns = {"cell": pa.array(cells, pa.string()), "origin": self._origin[np.concatenate(origins)]}
        return pa.table(columns | {"parameter": pa.array(names, pa.string()), "value": np.concatenate(values)})

    def _dates(self, origins: NDArray[np.int64]) -> dict[str, Column]:
        return {"origin": looked_up(self._origin, origins), "date": looked_up(self._date, origins)}

    def _scaled(self, forecast: NDArray[np.float64]) -> NDArray[np.float64]:
        return on_scale(forecast, self.group.target, self._scale)


def _es(made: Forecasts) -> NDArray[np.float64]:
    return np.full(len(made), np.nan) if made.es is None else made.es


def _by_name(table: pa.Table) -> dict[str, Any]:
    return dict(zip(table.column_names, table.columns, strict=True))


def _repeated(table: pa.Table, lengths: Sequence[int]) -> dict[str, Column]:
    columns = _by_name(table).items()
    return {name: runs(cells.to_pylist(), lengths, cells.type, name not in _NEVER_EMPTY) for name, cells in columns}
