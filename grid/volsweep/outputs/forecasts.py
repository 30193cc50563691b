"""One comparison group's rows of `forecasts.parquet`, of the combination weights and of the parameters."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from volkernels.core.status import Status
from volsweep.evaluation.group import Entrant, Group, on_scale
from volsweep.models.cell import Forecasts
from volsweep.models.targets import outcomes
from volsweep.outputs.columns import Columns, marks

STATUS_LABELS = pa.array([status.label for status in sorted(Status)])
_CELLS_PER_ROW_GROUP = 64
_PLAIN = ("origin", "date", "actual")
_DISTINCT = ("forecast", "es", "weight", "value")
_NEVER_EMPTY = ("cell", "asset", "model", "horizon", "origin", "date", "forecast", "status", "scored", "look_ahead")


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

    def forecasts(self) -> Iterator[pa.Table]:
        for first in range(0, len(self.entrants), _CELLS_PER_ROW_GROUP):
            chunk = self.entrants[first : first + _CELLS_PER_ROW_GROUP]
            rows = np.repeat(np.arange(first, first + len(chunk), dtype=np.int32), [len(e.forecasts) for e in chunk])
            dated = self.dated([entrant.forecasts for entrant in chunk])
            yield required(pa.table(_repeated(self.leading, rows) | dated | _repeated(self.marks, rows)), _NEVER_EMPTY)

    def live(self) -> pa.Table:
        """Each cell's newest forecast, if its outcome is still to come."""
        first_live = len(self._origin) - self.group.key.horizon
        made = [entrant.forecasts for entrant in self.entrants]
        rows = np.array([row for row, one in enumerate(made) if len(one) and one.origins[-1] >= first_live], np.int32)
        dated = self.dated([_newest(made[row]) for row in rows] or [Forecasts.empty()])
        del dated["actual"], dated["scored"]
        return pa.table(_repeated(self.leading, rows) | dated | _repeated(self.marks, rows))

    def weights(self) -> pa.Table | None:
        series = [(e, member, weight) for e in self.entrants for member, weight in e.forecasts.weights.items()]
        if not series:
            return None
        names = pa.table({"cell": [e.cell.name for e, _, _ in series], "member": [member for _, member, _ in series]})
        origins = np.concatenate([entrant.forecasts.origins for entrant, _, _ in series])
        dated = {"origin": self._origin[origins], "date": self._date[origins]}
        weights = np.concatenate([weight for _, _, weight in series])
        rows = np.repeat(np.arange(len(series), dtype=np.int32), [len(weight) for _, _, weight in series])
        return pa.table(_repeated(names, rows) | dated | {"weight": weights})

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

    def dated(self, made: Sequence[Forecasts]) -> dict[str, Any]:
        """The columns that differ from origin to origin."""
        origins, target = np.concatenate([one.origins for one in made]), self.group.target
        es = pa.nulls(len(origins), pa.float64())
        if target == "var_es":
            es = pa.array(np.concatenate([np.full(len(one), np.nan) if one.es is None else one.es for one in made]))
        codes = np.concatenate([one.status for one in made]).astype(np.int8, copy=False)
        return {
            "origin": self._origin[origins],
            "date": self._date[origins],
            "actual": pa.array(self._actual[origins], from_pandas=True),
            "forecast": on_scale(np.concatenate([one.forecast for one in made]), target, self._scale),
            "es": es,
            "status": pa.DictionaryArray.from_arrays(codes, STATUS_LABELS, safe=False),
            "scored": self.scored[origins],
        }


def _newest(made: Forecasts) -> Forecasts:
    return Forecasts(made.origins[-1:], made.forecast[-1:], made.status[-1:], None if made.es is None else made.es[-1:])


def _repeated(table: pa.Table, rows: NDArray[np.int32]) -> dict[str, pa.Array]:
    """Text is repeated as numbers into a dictionary, which is also how Parquet stores it."""
    columns, positions = {}, pa.array(rows)
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        column = chunks.combine_chunks()
        if column.null_count == len(column):
            columns[name] = pa.nulls(len(rows), column.type)
        else:
            columns[name] = (column.dictionary_encode() if column.type == pa.string() else column).take(positions)
    return columns


def required(table: pa.Table, names: Collection[str]) -> pa.Table:
    """Parquet writes a column half again as fast when told that it has no gap."""
    return pa.table(table.columns, pa.schema([field.with_nullable(field.name not in names) for field in table.schema]))


def parquet_bytes(row_groups: Iterable[pa.Table]) -> memoryview:
    """Without Arrow's own schema in the file, dictionaries read back as plain text.

    A page holds many cells, so that their dates, outcomes and any equal forecasts are compressed to one copy.
    """
    sink, tables = pa.BufferOutputStream(), iter(row_groups)
    first = next(tables)
    with pq.ParquetWriter(
        sink,
        first.schema,
        store_schema=False,
        use_dictionary=[name for name in first.column_names if name not in _PLAIN + _DISTINCT],
        use_byte_stream_split=[f.name for f in first.schema if f.name in _DISTINCT and f.type == pa.float64()],
        write_statistics=[name for name in first.column_names if name == "asset"],
        compression="zstd",
        compression_level=3,  # lower levels miss many of the repeats
        data_page_size=2**23,
        max_rows_per_page=2**20,
        write_batch_size=2**14,
    ) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    return memoryview(sink.getvalue())
