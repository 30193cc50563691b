"""Forecasts made elsewhere, entered from a file or a DataFrame."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from volsweep.data.dated_table import read_dated_table
from volsweep.data.entry import FileEntry, Name
from volsweep.data.panel import TRADING_DAYS, Panel
from volsweep.data.reading.paths import absolute, is_path
from volsweep.foundation.errors import InputError, suggestion
from volsweep.foundation.settings import validated
from volsweep.models.axes import TARGET_AXES, Count
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job, Skip
from volsweep.models.targets import TARGET_COLUMN

_AXES = ("asset", "horizon", "quantile", "aggregate")
_TO_VARIANCE: dict[str, Callable[[Any], Any]] = {
    "variance": lambda values: values,
    "volatility": lambda values: np.sign(values) * values**2,
    "annualised": lambda values: np.sign(values) * values**2 / TRADING_DAYS,
}
_LIKELY_RATIOS = {"variance": (0.01, 100), "var_es": (0.15, 60), "implied": (0.05, 20)}


class FromFile(Family):
    """A row applies to the cells that agree with its `asset`, `horizon`, `quantile` and `aggregate`.

    Each of those is a column or a key of the entry. Left out, it takes the axis's default, or any asset.
    """

    targets = tuple(TARGET_AXES)
    causal = False
    splittable = False

    path: Any
    dated: Literal["origin", "target"] | None = None
    """Whether a row's date is the day of the forecast or the last day of its target. A column `origin` settles it."""
    column: Name | None = None
    es: Name = "es"
    units: Literal["percent", "decimal"] = "percent"
    scale: Literal["variance", "volatility", "annualised"] = "variance"
    asset: Name | None = None
    horizon: Count | None = None
    quantile: float | None = None
    aggregate: Literal["mean", "point"] | None = None
    where: dict[str, bool | int | float | str] = {}
    """The rows to keep, by the value in a column, such as `{model: har}`."""
    read: dict[str, Any] = {}
    """Keys of a file entry, such as `date_order`."""
    rows: Any = None
    """Filled by `loaded`."""

    def loaded(self, base: Path, key: str) -> Family:
        source = self.path
        if is_path(source) and (parts := sorted(Path(absolute(source, base)).glob("part-*.parquet"))):
            source = pd.concat(map(pd.read_parquet, parts), ignore_index=True)  # a sweep's own forecasts
        entry = validated(FileEntry, {**self.read, "path": source}, f"{key}.read")
        table = read_dated_table(entry, base, f"{key}.path")
        if entry.date is None and "origin" in map(_plain, table.columns[1:]):
            table = read_dated_table(entry.model_copy(update={"date": "origin"}), base, f"{key}.path")
        dated = self.dated or ("origin" if _plain(table.columns[0]) == "origin" else None)
        if dated is None:
            raise InputError(
                f"{key}.dated: {table.columns[0]} could be the day of each forecast or the day that it forecasts. "
                "Set dated: origin or dated: target."
            )
        path = absolute(self.path, base) if is_path(self.path) else None
        return self.model_copy(update={"path": path, "dated": dated, "rows": self._tidy(table, key)})

    def _tidy(self, table: pd.DataFrame, key: str) -> pd.DataFrame:
        for name, value in self.where.items():
            table = _matching(table, name, value, f"{key}.where.{name}")
        columns = {_plain(name): table.iloc[:, place] for place, name in enumerate(table.columns) if place}
        numbers = [name for name, values in columns.items() if values.dtype.kind == "f" and name not in _AXES]
        usual = [name for name in ("forecast", "var") if name in numbers] + numbers * (len(numbers) == 1)
        chosen = _plain(self.column) if self.column else next(iter(usual), "forecast")
        if chosen not in numbers:
            raise InputError(f"{key}.column: there is no column of numbers {chosen}. {suggestion(chosen, numbers)}")
        rows = pd.DataFrame({"day": table.iloc[:, 0], "forecast": columns[chosen]})
        rows["es"] = columns[_plain(self.es)] if _plain(self.es) in numbers else np.nan
        for axis in _AXES:
            rows[axis] = columns.get(axis, getattr(self, axis))
            if axis in columns and getattr(self, axis) is not None:
                rows[axis] = rows[axis].where(rows[axis] == getattr(self, axis), "another")
        rows = rows[rows["forecast"].notna() & (rows[list(_AXES)] != "another").all(axis=1)].drop_duplicates()
        if (repeated := rows.duplicated(["day", *_AXES]).to_numpy()).any():
            second = rows[repeated].iloc[0]
            raise InputError(
                f"{second.name}: a second, different forecast for {second['day']:%Y-%m-%d}. "
                f"Keep one model's rows with {key}.where, as in {{model: har, window: 500}}, "
                f"or tell them apart by a column {', '.join(_AXES[:-1])} or {_AXES[-1]}."
            )
        return rows.sort_values("day", kind="stable")

    def resolved(self, entry: Mapping[str, Any], keep: Callable[[Any], Path]) -> dict[str, Any]:
        if "path" not in entry:
            return dict(entry)
        return {**entry, "path": self.path or str(keep(pd.DataFrame(entry["path"])))}

    def identity(self) -> Any:
        rows = hashlib.sha256(self.rows.to_csv(index=False).encode()).hexdigest()
        return [self.version, rows, self.dated, self.units, self.scale]

    def _rows_of(self, cell: Cell) -> pd.DataFrame:
        rows = self.rows[self.rows["asset"].isna() | (self.rows["asset"] == cell.asset)]
        for axis in TARGET_AXES[cell.target]:
            if axis.name in _AXES:
                rows = rows[rows[axis.name].where(rows[axis.name].notna(), axis.default) == cell[axis.name]]
        return rows

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        rows = self._rows_of(cell)
        if not len(made := self._made(panel, cell, rows)):
            wanted = ", ".join(f"{axis} {cell[axis]}" for axis in _AXES[1:] if axis in cell.settings)
            raise Skip(f"its file has no forecast on this asset's days for {wanted}")
        if cell.target == "var_es":
            if rows["es"].isna().all():
                raise InputError(f"models.{cell.model}.es: var_es needs an ES beside each VaR. Name its column.")
            if (rows["es"].median() < 0) != (cell["quantile"] < 0.5):
                raise InputError(
                    f"{rows.index[0]}: at quantile {cell['quantile']} these VaR and ES have the wrong sign. "
                    "Give signed returns, with the left tail negative."
                )
        _check_size(made, panel, cell)
        return ()

    def cost(self, cells: Sequence[Cell]) -> float:
        return 1e-6 * len(cells)

    def forecast(self, job: Job) -> list[Forecasts]:
        return [self._made(job.panel, cell, self._rows_of(cell)) for cell in job.cells]

    def _made(self, panel: Panel, cell: Cell, rows: pd.DataFrame) -> Forecasts:
        days = pd.Index(panel.dates.astype("datetime64[D]")).get_indexer(rows["day"].to_numpy("datetime64[D]"))
        origins = days - (cell["horizon"] if self.dated == "target" else 0)
        kept = (days >= 0) & (origins >= 0)
        forecast, es = (rows[name].to_numpy(np.float64)[kept] for name in ("forecast", "es"))
        percent = 100.0 if self.units == "decimal" else 1.0
        status = np.zeros(len(forecast), np.int8)
        if cell.target == "variance":
            return Forecasts(origins[kept], percent**2 * _TO_VARIANCE[self.scale](forecast), status)
        return Forecasts(origins[kept], percent * forecast, status, percent * es if cell.target == "var_es" else None)


def _matching(table: pd.DataFrame, name: str, value: object, key: str) -> pd.DataFrame:
    columns = {_plain(column): values for column, values in table.items()}
    if _plain(name) not in columns:
        raise InputError(f"{key}: there is no such column. {suggestion(name, columns)}")
    values = columns[_plain(name)]
    kept = (values == value) | (values.astype(str) == str(value))
    if not kept.any():
        raise InputError(f"{key}: no row has {value}. {suggestion(value, map(str, values.dropna().unique()))}")
    return table[kept.to_numpy()]


def _check_size(made: Forecasts, panel: Panel, cell: Cell) -> None:
    """Forecasts in other units would only rank last, with no word of why."""
    column = TARGET_COLUMN[cell.target]
    if column not in panel or (cell.target == "var_es" and "close" not in panel):
        return
    if cell.target == "var_es":
        moves = 100 * np.abs(np.diff(np.log(panel["close"]), prepend=np.nan)) * np.sqrt(cell["horizon"])
        ratio = pd.Series(np.abs(np.asarray(made.es))).median() / pd.Series(moves).mean()
    else:
        ratio = pd.Series(made.forecast).median() / pd.Series(panel[column]).median()
    least, most = _LIKELY_RATIOS[cell.target]
    if 0 < ratio < least or most < ratio < np.inf:
        raise InputError(
            f"models.{cell.model}.units: these forecasts are {ratio:.2g} times the usual outcome of {cell.asset}. "
            "Set units to percent or decimal, and for a variance scale to variance, volatility or annualised."
        )


def _plain(name: object) -> str:
    return str(name).strip().lower()
