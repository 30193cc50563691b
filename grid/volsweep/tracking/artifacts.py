"""A child run's artifact: the cell's dated forecasts and daily losses."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from volsweep.evaluation.losses import loss_values

_COLUMNS = ["origin", "date", "actual", "forecast", "es", "status", "scored"]


class CellArtifacts:
    """Serves each part's cells in their order, holding a few of them at a time."""

    def __init__(self, folders: Sequence[Path], losses: Sequence[str]) -> None:
        self._folders, self._losses = folders, losses
        self._part = ""
        self._held: dict[str, pa.Table] = {}

    def _read(self, part: str) -> Iterator[dict[str, pa.Table]]:
        try:
            file = pq.ParquetFile(self._folders[0] / part, read_dictionary=["cell", "status"])
        except FileNotFoundError:  # the draft has become the output
            file = pq.ParquetFile(self._folders[1] / part, read_dictionary=["cell", "status"])
        with file:
            for number in range(file.num_row_groups):
                rows = file.read_row_group(number, ["cell", "quantile", *_COLUMNS], use_threads=False)
                cells = rows["cell"].combine_chunks()
                starts = np.flatnonzero(np.diff(cells.indices.to_numpy(), prepend=-1))
                stops = [*starts[1:], len(rows)][: len(starts)]
                yield {cells[a].as_py(): rows.slice(a, b - a) for a, b in zip(starts, stops, strict=True)}

    def write(self, cell: str, part: str, folder: Path) -> None:
        if part != self._part:
            self._part, self._row_groups = part, self._read(part)
        while cell not in self._held:
            self._held = next(self._row_groups)
        rows = self._held[cell]
        scored, quantile = rows["scored"].to_numpy(), rows["quantile"][0].as_py()
        actual, forecast, es = (rows[name].to_numpy()[scored] for name in ("actual", "forecast", "es"))
        table = rows.select([name for name in _COLUMNS if name != "es" or quantile is not None])
        for loss in self._losses:
            daily = np.full(len(rows), np.nan)
            if scored.any():
                daily[scored] = loss_values(loss, actual, forecast, es, quantile).values
            table = table.append_column(loss, pa.array(daily))
        folder.mkdir(parents=True, exist_ok=True)
        pq.write_table(
            table,
            folder / "forecasts.parquet",
            use_dictionary=["status"],
            column_encoding=dict.fromkeys(["origin", "date"], "DELTA_BINARY_PACKED"),
            compression="none",
            write_statistics=False,
            store_schema=False,
        )
