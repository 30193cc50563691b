"""One comparison group's rows of `forecasts.parquet`, and of the combination weights."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from volsweep.data.panel import Panel
from volsweep.evaluation.group import Entrant, on_scale, scored_group
from volsweep.evaluation.scoring import Scoring
from volsweep.execution.store import status_labels
from volsweep.models.targets import outcomes
from volsweep.outputs.columns import CellColumns

_CELLS_PER_ROW_GROUP = 32
_DISTINCT = ("forecast", "es", "weight")


class GroupRows:
    def __init__(self, panel: Panel, entrants: list[Entrant], columns: CellColumns, scoring: Scoring) -> None:
        scale = scoring.scale
        self._entrants, self._columns, self._scale = entrants, columns, scale
        first = entrants[0].cell
        self._target = first.target
        self._origin = panel.dates.astype("datetime64[us]")
        self._date = panel.target_dates(first["horizon"]).astype("datetime64[us]")
        self._first_live = len(panel) - first["horizon"]
        self._actual = on_scale(outcomes(panel, first), first.target, scale)
        self.scored = np.zeros(len(panel), bool)
        self.scored[scored_group(panel, entrants, scoring).origins] = True

    def write(self, path: Path) -> None:
        chunks = [
            self._entrants[i : i + _CELLS_PER_ROW_GROUP] for i in range(0, len(self._entrants), _CELLS_PER_ROW_GROUP)
        ]
        first = self._rows(chunks[0])
        with parquet_writer(path, first.schema) as writer:
            writer.write_table(first)
            for chunk in chunks[1:]:
                writer.write_table(self._rows(chunk))

    def live(self) -> pa.Table:
        """Each cell's newest forecast, if its outcome is still to come."""
        newest = [entrant._replace(forecasts=entrant.forecasts.take(slice(-1, None))) for entrant in self._entrants]
        wanted = range(self._first_live, len(self._origin))
        rows = self._rows([entrant._replace(forecasts=entrant.forecasts.within(wanted)) for entrant in newest])
        return rows.drop_columns(["actual", "scored"])

    def weights(self) -> pa.Table | None:
        series = [(e, member, weight) for e in self._entrants for member, weight in e.forecasts.weights.items()]
        if not series:
            return None
        names = pa.table({"cell": [e.cell.name for e, _, _ in series], "member": [member for _, member, _ in series]})
        origins = np.concatenate([entrant.forecasts.origins for entrant, _, _ in series])
        dated = {"origin": self._origin[origins], "date": self._date[origins]}
        weights = np.concatenate([weight for _, _, weight in series])
        return pa.table(_repeated(names, [len(weight) for _, _, weight in series]) | dated | {"weight": weights})

    def _rows(self, entrants: Sequence[Entrant]) -> pa.Table:
        cells, made = [entrant.cell for entrant in entrants], [entrant.forecasts for entrant in entrants]
        counts, origins = [len(forecasts) for forecasts in made], np.concatenate([f.origins for f in made])
        es = pa.nulls(len(origins), pa.float64())
        if self._target == "var_es":
            es = pa.array(np.concatenate([np.full(len(f), np.nan) if f.es is None else f.es for f in made]))
        dated = {
            "origin": self._origin[origins],
            "date": self._date[origins],
            "actual": pa.array(self._actual[origins], from_pandas=True),
            "forecast": on_scale(np.concatenate([f.forecast for f in made]), self._target, self._scale),
            "es": es,
            "status": status_labels(np.concatenate([f.status for f in made])),
            "scored": self.scored[origins],
        }
        leading, marks = self._columns.leading(cells), self._columns.marks(cells)
        return pa.table(_repeated(leading, counts) | dated | _repeated(marks, counts))


def _repeated(table: pa.Table, counts: Sequence[int]) -> dict[str, pa.Array]:
    """Each row `counts` times. Text is repeated as numbers into a dictionary, which is also how Parquet stores it."""
    rows = pa.array(np.repeat(np.arange(len(counts), dtype=np.int32), counts))
    columns = {name: table[name].combine_chunks() for name in table.column_names}
    return {name: (c.dictionary_encode() if c.type == pa.string() else c).take(rows) for name, c in columns.items()}


def parquet_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    """Without Arrow's own schema in the file, dictionaries read back as plain text."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return pq.ParquetWriter(
        path,
        schema,
        store_schema=False,
        use_dictionary=[name for name in schema.names if name not in _DISTINCT],
        write_statistics=[name for name in ("cell", "asset", "model") if name in schema.names],
    )
