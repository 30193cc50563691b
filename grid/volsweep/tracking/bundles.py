"""A worker's share of tracking: a group's child runs, finished, in one file for the process that writes to MLflow."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from volsweep.data.panel import Panel
from volsweep.evaluation.losses import daily_losses
from volsweep.models.cell import Cell
from volsweep.models.family import Family
from volsweep.outputs.block import BlockWriter
from volsweep.outputs.tables import GROUP
from volsweep.tracking.records import CellRecord, encode_bundle, metric_name

_STANDINGS = ("rank", "mcs_p", "in_mcs", "change_pct")
_NOT_METRICS = ("leaderboard", "live", "statuses", "parameters", "failures")
_KEY_COLUMNS = ("horizon", "quantile", "origin_every", "origin_offset", GROUP)
_MOST_METRICS = 800


def child_bundles(
    writer: BlockWriter,
    tables: Mapping[str, pd.DataFrame],
    failed: Mapping[int, Sequence[tuple[Cell, Family, str]]],
    panel: Panel,
    children: str,
) -> Iterator[tuple[str, bytes]]:
    """A file's name and content for each group of `failed`, which has the causes of the cells that did."""
    if children == "none":
        return
    losses = writer.scoring.losses
    metrics = _metrics(tables, losses)
    for number, causes in failed.items():
        records = [CellRecord(c.name, _params(c, family, panel), {}, None, cause) for c, family, cause in causes]
        records = records if children == "all" else []
        if rows := writer.rows.get(number):
            daily = {loss: daily_losses(rows.group, loss) for loss in losses}
            for row, (cell, family, made) in enumerate(rows.entrants):
                if children == "all" or metrics[cell.name].get("rank") == 1:
                    newest = {metric_name(f"parameters.{n}"): v[-1] for n, v in made.parameters.items() if len(v)}
                    artifact = rows.of_cell(row, {loss: daily[loss][row] for loss in losses}) if len(made) else None
                    numbers = _finite(metrics[cell.name] | newest)
                    records.append(CellRecord(cell.name, _params(cell, family, panel), numbers, artifact))
        if records:
            yield f"mlflow/{number}.bundle", encode_bundle(records)


def _params(cell: Cell, family: Family, panel: Panel) -> dict[str, str]:
    params: dict[str, Any] = {"asset": cell.asset, "model": cell.model, "target": cell.target, **cell.settings}
    params |= {"proxy": panel.proxy or None, "look_ahead": family.looks_ahead(cell)}
    return {metric_name(name): str(value) for name, value in params.items() if value is not None}


def _metrics(tables: Mapping[str, pd.DataFrame], losses: Sequence[str]) -> dict[str, dict[str, float]]:
    """By cell: each loss with its standings, and the numbers of every table that has one row for each of its group."""
    found: dict[str, dict[str, float]] = defaultdict(dict)
    if (board := tables.get("leaderboard")) is not None:
        numbers = _numbers(board[["value", *_STANDINGS, "n", "flagged"]])
        for cell, loss, row in zip(board["cell"].tolist(), board["loss"].tolist(), numbers, strict=True):
            name = metric_name(loss)
            found[cell] |= {name: row["value"]} | {f"{name}_{column}": row[column] for column in _STANDINGS}
            if loss == losses[0]:
                found[cell] |= {column: row[column] for column in ("rank", "mcs_p", "in_mcs", "n", "flagged")}
    for name, table in tables.items():
        if name not in _NOT_METRICS and "cell" in table:
            single = table[~table[GROUP].isin(table[GROUP][table["cell"].duplicated()])]
            columns = single.drop(columns=list(_KEY_COLUMNS), errors="ignore").select_dtypes(["number", "bool"])
            named = columns.rename(columns=lambda column, name=name: metric_name(f"{name}.{column}"))
            for cell, row in zip(single["cell"].tolist(), _numbers(named), strict=True):
                found[cell] |= row
    return found


def _numbers(table: pd.DataFrame) -> list[dict[str, float]]:
    names = table.columns.tolist()
    return [
        dict(zip(names, row, strict=True)) for row in table.astype("Float64").to_numpy(float, na_value=np.nan).tolist()
    ]


def _finite(metrics: Mapping[str, float]) -> dict[str, float]:
    """MLflow stores infinity as a large number, and sorts NaN among the best."""
    return dict([(name, float(value)) for name, value in metrics.items() if math.isfinite(value)][:_MOST_METRICS])
