"""Forecasts made elsewhere, entered from a file or a DataFrame."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from volsweep.data.dated_table import read_dated_table
from volsweep.data.entry import FileEntry, Name
from volsweep.data.panel import Panel
from volsweep.data.reading.paths import absolute, is_path
from volsweep.foundation.errors import InputError, suggestion
from volsweep.foundation.phrases import series
from volsweep.foundation.settings import validated
from volsweep.models.axes import TARGET_AXES, Count
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.custom.file_checks import Place, check_index, check_tail, check_variance
from volsweep.models.custom.file_columns import Columns, forecast_columns, plain
from volsweep.models.family import Family, Job, Skip

_AXES = ("asset", "horizon", "quantile", "aggregate")
_PERCENT = {"percent": 1.0, "decimal": 100.0}
_SCALES = {"variance": (1, False), "volatility": (2, False), "annualised": (2, True), "annualised_variance": (1, True)}
"""The power that gives a variance, and whether that is a year's."""


class FromFile(Family):
    """A row applies to the cells that agree with its `asset`, `horizon`, `quantile` and `aggregate`.

    Each of those is a column or a key of the entry. Left out, it takes the axis's default, or any asset.
    """

    targets = tuple(TARGET_AXES)
    causal = False
    splittable = False
    version = 2

    path: Any
    dated: Literal["origin", "target"] | None = None
    """Whether a row's date is the day of the forecast or the last day of its target. A column `origin` settles it."""
    column: Name | None = None
    es: Name | None = "auto"
    sign: Literal["return", "loss"] = "return"
    """`loss` is for a VaR and an ES that are written as positive numbers."""
    units: Literal["percent", "decimal"] = "percent"
    scale: Literal["variance", "volatility", "annualised", "annualised_variance"] | None = None
    """Left out, it is `variance`, unless the asset's outcomes speak against that."""
    days_per_year: float | None = Field(None, gt=0, le=366, strict=True)
    """Behind an annualised forecast, where that is not the asset's own number."""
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
        table = _read(entry, base, key)
        dated = self.dated or ("origin" if plain(table.columns[0]) == "origin" else None)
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
        columns = {str(name).strip(): table.iloc[:, place] for place, name in enumerate(table.columns) if place}
        axes = {plain(name): _axis(name, values) for name, values in columns.items() if plain(name) in _AXES}
        numbers = [name for name, values in columns.items() if values.dtype.kind == "f" and plain(name) not in _AXES]
        found = forecast_columns(numbers, self.column, self.es, key)
        if len(found) > 1 and "quantile" in axes:
            raise InputError(f"{key}.column: name one of {series((each.forecast for each in found), last='or')}.")
        if len(found) > 1 and self.quantile is not None:
            found = [each for each in found if each.quantile == round(min(self.quantile, 1 - self.quantile), 14)]
            if not found:
                raise InputError(f"{key}.quantile: no column's name has this level. Leave it out, or set column.")
        rows = pd.concat([self._of_columns(table.iloc[:, 0], columns, axes, each) for each in found])
        rows = rows[rows["forecast"].notna() & (rows[list(_AXES)] != "another").all(axis=1)].drop_duplicates()
        if self.sign == "loss" and len(rows) and (pd.to_numeric(rows["quantile"], errors="coerce") > 0.5).all():
            quantile = rows["quantile"].iloc[0]
            raise InputError(
                f"{key}.sign: loss is for the left tail, and quantile {quantile:g} is the right tail, of gains. "
                f"For a {100 * quantile:g}% VaR of losses, write {1 - quantile:g} here and in grid.quantile."
            )
        if (repeated := rows.duplicated(["day", *_AXES]).to_numpy()).any():
            second = rows[repeated].iloc[0]
            raise InputError(
                f"{second.name}: a second, different forecast for {second['day']:%Y-%m-%d}. "
                f"Keep one model's rows with {key}.where, as in {{model: har, window: 500}}, "
                f"or tell them apart by a column {', '.join(_AXES[:-1])} or {_AXES[-1]}."
            )
        return rows.sort_values("day", kind="stable")

    def _of_columns(
        self, day: pd.Series, columns: Mapping[str, pd.Series], axes: Mapping[str, pd.Series], names: Columns
    ) -> pd.DataFrame:
        rows = pd.DataFrame({"day": day, "forecast": columns[names.forecast]})
        rows["es"] = columns[names.es] if names.es else np.nan
        rows["forecast_column"], rows["es_column"] = names.forecast, names.es
        for axis in _AXES:
            given = getattr(self, axis)
            rows[axis] = axes.get(axis, names.quantile if axis == "quantile" and given is None else given)
            if axis in axes and given is not None:
                rows[axis] = rows[axis].where(rows[axis] == given, "another")
        return rows

    def resolved(self, entry: Mapping[str, Any], keep: Callable[[Any], Path]) -> dict[str, Any]:
        if "path" not in entry:
            return dict(entry)
        return {**entry, "path": self.path or str(keep(pd.DataFrame(entry["path"])))}

    def identity(self) -> Any:
        rows = hashlib.sha256(self.rows.to_csv(index=False).encode()).hexdigest()
        return [self.version, rows, self.dated, self.sign, self.units, self.scale or "variance", self.days_per_year]

    def _rows_of(self, cell: Cell) -> pd.DataFrame:
        rows = self.rows[self.rows["asset"].isna() | (self.rows["asset"] == cell.asset)]
        for axis in TARGET_AXES[cell.target]:
            if axis.name in _AXES:
                rows = rows[rows[axis.name].where(rows[axis.name].notna(), axis.default) == cell[axis.name]]
        return rows

    def gives_es(self, cell: Cell | None = None) -> bool:
        if cell is not None:
            return bool(self._rows_of(cell)["es"].notna().any())
        return bool(self.rows.groupby(list(_AXES), dropna=False)["es"].count().all())

    def given_origins(self, panel: Panel, cell: Cell) -> NDArray[np.int64]:
        return self._as_written(panel, cell).origins

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        rows, written = self._rows_of(cell), self._as_written(panel, cell)
        if not len(written):
            raise Skip(self._lack(cell, rows))
        file = Path(self.path).name if isinstance(self.path, str | Path) else "its table"
        place = Place(f"models.{cell.model}", file, *rows[["forecast_column", "es_column"]].iloc[0])
        made = self._converted(written, panel, cell)
        if cell.target == "var_es":
            check_tail(made, panel, cell, place, self.sign == "loss")
        elif self.sign == "loss":
            raise InputError(f"models.{cell.model}.sign: it is for VaR and ES. Leave it out, or set target: var_es.")
        elif cell.target == "implied":
            check_index(made, panel, cell, place)
        else:
            readings = {(u, s): self._variance(written.forecast, panel, u, s) for u in _PERCENT for s in _SCALES}
            check_variance(made, readings, panel, cell, place, self.scale is not None)
        return ()

    def _lack(self, cell: Cell, rows: pd.DataFrame) -> str:
        wanted = ", ".join(f"{axis} {cell[axis]}" for axis in _AXES[1:] if axis in cell.settings)
        reason = f"its file has no forecast on this asset's days for {wanted}"
        assets = self.rows["asset"].unique().tolist()
        if self.rows.empty:
            return "its file's column of forecasts is empty"
        if self.rows["asset"].notna().all() and cell.asset not in assets:
            return f"its file has forecasts for {series(assets)}, and none for this asset"
        if cell.target != "var_es" or len(rows):
            return reason
        default = next(axis.default for axis in TARGET_AXES["var_es"] if axis.name == "quantile")
        held = self.rows["quantile"].fillna(default).unique().tolist()
        if cell["quantile"] in held:
            return reason
        return f"{reason}. It is read as holding quantile {series(held)}: set grid.quantile, or the model's quantile"

    def cost(self, cells: Sequence[Cell]) -> float:
        return 1e-6 * len(cells)

    def forecast(self, job: Job) -> list[Forecasts]:
        return [self._converted(self._as_written(job.panel, cell), job.panel, cell) for cell in job.cells]

    def _as_written(self, panel: Panel, cell: Cell) -> Forecasts:
        rows = self._rows_of(cell)
        days = pd.Index(panel.dates.astype("datetime64[D]")).get_indexer(rows["day"].to_numpy("datetime64[D]"))
        origins = days - (cell["horizon"] if self.dated == "target" else 0)
        kept = (days >= 0) & (origins >= 0)
        forecast, es = (rows[name].to_numpy(np.float64)[kept] for name in ("forecast", "es"))
        with_es = cell.target == "var_es" and rows["es"].notna().any()
        return Forecasts(origins[kept], forecast, np.zeros(len(forecast), np.int8), es if with_es else None)

    def _converted(self, written: Forecasts, panel: Panel, cell: Cell) -> Forecasts:
        """In the units and signs of the outputs."""
        if cell.target == "variance":
            variance = self._variance(written.forecast, panel, self.units, self.scale or "variance")
            return replace(written, forecast=variance)
        factor = _PERCENT[self.units] * (-1 if self.sign == "loss" and cell.get("quantile", 1) < 0.5 else 1)
        es = None if written.es is None else factor * written.es
        return replace(written, forecast=factor * written.forecast, es=es)

    def _variance(self, values: NDArray[np.float64], panel: Panel, units: str, scale: str) -> NDArray[np.float64]:
        power, yearly = _SCALES[scale]
        days = (self.days_per_year or panel.days_per_year) if yearly else 1
        return np.asarray(_PERCENT[units] ** 2 * (np.sign(values) * np.abs(values) ** power / days))


def _read(entry: FileEntry, base: Path, key: str) -> pd.DataFrame:
    """Dated by the column `origin` where there is one and the entry names no other."""
    by_origin = entry.model_copy(update={"date": entry.date or "origin"})
    try:
        table = read_dated_table(entry, base, f"{key}.path")
    except InputError as error:
        # A spreadsheet's serial numbers are taken for dates only in a column that is known to hold dates.
        with suppress(InputError):
            return read_dated_table(by_origin, base, f"{key}.path")
        raise InputError(f"{error} Keys for reading this file go under {key}.read.") from None
    if entry.date is None and "origin" in map(plain, table.columns[1:]):
        return read_dated_table(by_origin, base, f"{key}.path")
    return table


def _axis(name: str, values: pd.Series) -> pd.Series:
    """A label with plain spaces. A number that some rows lack would put them under the axis's default."""
    if values.dtype.kind != "f":
        return values.str.replace("\N{NO-BREAK SPACE}", " ").str.strip()
    if values.isna().any() and values.notna().any():
        raise InputError(
            f"{values.index[values.isna()][0]}: {name} has no value, where other rows have one. Fill it in."
        )
    return values


def _matching(table: pd.DataFrame, name: str, value: object, key: str) -> pd.DataFrame:
    columns = {plain(column): values for column, values in table.items()}
    if plain(name) not in columns:
        raise InputError(f"{key}: there is no such column. {suggestion(name, columns)}")
    values = columns[plain(name)]
    kept = (values == value) | (values.astype(str) == str(value))
    if not kept.any():
        raise InputError(f"{key}: no row has {value}. {suggestion(value, map(str, values.dropna().unique()))}")
    return table[kept.to_numpy()]
