"""Turn each scored group into rows of the outputs. Dated tables go to disk at once, so memory stays flat."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from volkernels.core.status import Status
from volsweep.execution.evaluating import ScoredGroup
from volsweep.execution.fitting import Fitting
from volsweep.execution.work import Tables
from volsweep.outputs.columns import CellColumns
from volsweep.outputs.folder import Draft
from volsweep.outputs.forecasts import GroupRows, parquet_writer
from volsweep.study.plan import Plan

_FAILURE_COLUMNS = ["cell", "asset", "model", "step", "cause", "trace"]
_NULLABLE = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}


class Recorder:
    def __init__(self, plan: Plan, draft: Draft) -> None:
        self._plan, self._draft = plan, draft
        self._columns = CellColumns(plan)
        self.axes = list(self._columns.axes)
        self._tables: dict[str, dict[int, pd.DataFrame]] = defaultdict(dict)
        self._failures: list[tuple[Any, ...]] = []
        self._groups: dict[int, dict[str, Any]] = {}
        keys = [key._asdict() for key in plan.groups()]
        self._key_fields = [field for field in keys[0] if any(key[field] is not None for key in keys)]

    def record(self, group: ScoredGroup) -> Tables:
        """Write the group's forecasts, and return its undated tables."""
        if not group.cells:
            return {}
        key = {field: getattr(group.key, field) for field in self._key_fields}
        rows = GroupRows(group.panel, group.entrants, self._columns, self._plan.study.scoring)
        rows.write(self._draft.part("forecasts", group.number))
        if (weights := rows.weights()) is not None:
            self._write_part("weights", group, weights)
        undated = {"live": _frame(rows.live()), "statuses": self._statuses(group, rows.scored)}
        of_asset = {field: value for field, value in key.items() if field in ("asset", "interval")}
        for name, (table, scope) in group.tables().items():
            if name == "leaderboard":
                undated[name] = self._leaderboard(group, table, undated["statuses"])
                continue
            table = _with_key(table, of_asset if scope == "asset" else key)
            if "date" not in table:
                undated[name] = table
            elif len(table):
                self._write_part(name, group, pa.Table.from_pandas(table, preserve_index=False))
        for name, table in undated.items():
            self._tables[name][group.number] = table
        for step, failure in group.failures().items():
            self._failures.append((None, group.key.asset, None, f"{step}, {_in_words(key)}", *failure))
        dates = group.panel.dates[rows.scored]
        span = {"first": dates[0], "last": dates[-1]} if len(dates) else {"first": None, "last": None}
        self._groups[group.number] = {"group": group.number, **key, "cells": len(group.cells), "n": len(dates), **span}
        return undated

    def _write_part(self, name: str, group: ScoredGroup, table: pa.Table) -> None:
        with parquet_writer(self._draft.part(name, group.number), table.schema) as writer:
            writer.write_table(table)

    def _statuses(self, group: ScoredGroup, scored: np.ndarray) -> pd.DataFrame:
        rows = []
        for cell, _, forecasts in group.entrants:
            if forecasts.status.any():
                counts = np.bincount(forecasts.status, minlength=len(Status))
                in_score = np.bincount(forecasts.status[scored[forecasts.origins]], minlength=len(Status))
                for code in np.flatnonzero(counts[1:]) + 1:
                    status = Status(int(code)).label
                    rows.append(
                        (cell.name, cell.asset, cell.model, status, counts[code], in_score[code], len(forecasts))
                    )
        return pd.DataFrame(rows, columns=["cell", "asset", "model", "status", "count", "scored", "forecasts"])

    def _leaderboard(self, group: ScoredGroup, scores: pd.DataFrame, statuses: pd.DataFrame) -> pd.DataFrame:
        position = {cell.name: row for row, cell in enumerate(group.cells)}
        rows = [position[name] for name in scores["cell"]]
        leading, marks = (_frame(part(group.cells).take(rows)) for part in (self._columns.leading, self._columns.marks))
        flagged = scores["cell"].map(statuses.groupby("cell")["scored"].sum()).fillna(0).astype(int)
        added = pd.DataFrame({"flagged": flagged, "group": group.number})
        return pd.concat([leading, scores.drop(columns="cell"), marks, added], axis=1)

    def finish(self, fitting: Fitting) -> None:
        """Write the tables that span all groups."""
        plan = self._plan
        tables = {name: _joined(parts) for name, parts in self._tables.items()}
        if "leaderboard" not in tables:
            columns = [*self._columns.leading([]).column_names, "loss", "value", "n", "rank", "mcs_p", "in_mcs"]
            tables["leaderboard"] = pd.DataFrame(columns=[*columns, "proxy", "look_ahead", "flagged", "group"])
        failed = [(c.name, c.asset, c.model, "fit", *failure) for c, failure in fitting.failures.items()]
        tables["failures"] = pd.DataFrame([*sorted(failed), *sorted(self._failures)], columns=_FAILURE_COLUMNS)
        skipped = [(cell.name, cell.asset, cell.model, reason) for cell, reason, _ in plan.skipped]
        tables["skipped"] = pd.DataFrame(skipped, columns=["cell", "asset", "model", "reason"])
        groups = [row for _, row in sorted(self._groups.items())]
        tables["groups"] = pd.DataFrame(groups, columns=["group", *self._key_fields, "cells", "n", "first", "last"])
        tables["quality"] = pd.DataFrame(
            {"asset": asset, "interval": interval, "proxy": panel.proxy, "days_in_sample": len(panel), **panel.quality}
            for (asset, interval), panel in plan.panels.items()
        ).dropna(axis=1, how="all")
        for name, table in tables.items():
            self._draft.write_table(name, table)


def _frame(table: pa.Table) -> pd.DataFrame:
    plain = [pa.field(f.name, f.type.value_type) if pa.types.is_dictionary(f.type) else f for f in table.schema]
    return table.cast(pa.schema(plain)).to_pandas(types_mapper=_NULLABLE.get, use_threads=False)


def _with_key(table: pd.DataFrame, key: dict[str, Any]) -> pd.DataFrame:
    added = pd.DataFrame({field: value for field, value in key.items() if field not in table}, index=table.index)
    return pd.concat([added, table], axis=1)


def _joined(parts: dict[int, pd.DataFrame]) -> pd.DataFrame:
    ordered = [table for _, table in sorted(parts.items())]
    return pd.concat([table for table in ordered if len(table)] or ordered[:1], ignore_index=True)


def _in_words(key: dict[str, Any]) -> str:
    return ", ".join(f"{field} {value}" for field, value in key.items() if field != "asset" and value is not None)
