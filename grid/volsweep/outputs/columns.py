"""The columns that say which cell a row belongs to."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from volsweep.models.cell import Cell
from volsweep.study.plan import Plan

_LEADING = {"horizon": pa.int64(), "quantile": pa.float64(), "window": pa.int64()}


class CellColumns:
    """Every axis that any cell of the plan reads, with one type throughout the sweep."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        kinds: dict[str, set[type]] = defaultdict(set)
        for settings in {id(cell.settings): cell.settings for cell in plan.cells}.values():
            for axis, value in settings.items():
                kinds[axis].add(type(value))
        self.axes = _LEADING | {axis: _common(kinds[axis]) for axis in sorted(kinds) if axis not in _LEADING}

    def leading(self, cells: Sequence[Cell]) -> pa.Table:
        """A row for each cell: its name, asset, model and axes."""
        names = {"cell": "name", "asset": "asset", "model": "model"}
        columns = {column: pa.array([getattr(c, field) for c in cells], pa.string()) for column, field in names.items()}
        for axis, kind in self.axes.items():
            values: list[Any] = [cell.get(axis) for cell in cells]
            if kind == pa.string():
                values = [None if value is None else str(value) for value in values]
            columns[axis] = pa.array(values, kind)
        return pa.table(columns)

    def marks(self, cells: Sequence[Cell]) -> pa.Table:
        """A row for each cell: what a reader must know before trusting it."""
        proxies = [self._plan.panel(cell).proxy or None for cell in cells]
        leaks = [self._plan.family(cell).looks_ahead(cell) for cell in cells]
        return pa.table({"proxy": pa.array(proxies, pa.string()), "look_ahead": pa.array(leaks, pa.bool_())})


def _common(kinds: set[type]) -> pa.DataType:
    kinds = kinds - {type(None)}
    if kinds == {bool}:
        return pa.bool_()
    if kinds <= {int}:
        return pa.int64()
    return pa.float64() if kinds <= {int, float} else pa.string()
