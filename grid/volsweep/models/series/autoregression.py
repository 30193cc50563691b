"""Least-squares autoregressions of the log index, iterated (Degiannakis, Filis and Hassani 2018, A.1, A.2, A.11)."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import field_validator

from volkernels.regression.least_squares import rolling_least_squares
from volkernels.series.autoregression import iterate
from volsweep.data.panel import Panel
from volsweep.models.axes import Count
from volsweep.models.cell import Cell
from volsweep.models.family import Skip
from volsweep.models.series.index_model import History, IndexModel, Paths


class Autoregression(IndexModel):
    spans: tuple[Count, ...] = ()
    """The regressors, beside a constant: the series' mean over each of these numbers of latest days."""
    differenced: bool = False
    """Whether the series is the daily change in the log index, and not the log index itself."""

    @field_validator("spans")
    @classmethod
    def _distinct(cls, spans: tuple[int, ...]) -> tuple[int, ...]:
        if len(set(spans)) < len(spans):
            raise ValueError(f"each span may stand once, but {list(spans)} repeats one")
        return spans

    def lags(self) -> int:
        return max(self.spans, default=0) + self.differenced

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        if cell["window"] <= len(self.spans) + 1:
            raise Skip(f"window: {cell['window']} is too short for {len(self.spans) + 1} coefficients")
        return super().inputs(panel, cell)

    def cost(self, cells: Sequence[Cell]) -> float:
        return 2e-6 + 1e-7 * max(cell["horizon"] for cell in cells)

    def paths(self, panel: Panel, cell: Cell, history: History, steps: int) -> Paths:
        logs, memory = np.log(history.levels), max(self.spans, default=0)
        # Measured from the first day, logs are far from collinear with the constant.
        series = np.diff(logs, prepend=logs[0]) if self.differenced else logs - logs[0]
        newest_first = sliding_window_view(np.r_[np.zeros(memory), series], memory + 1)[:, ::-1]
        means = np.array([(np.arange(memory) < span) / span for span in self.spans]).reshape(len(self.spans), memory)

        start, stop = history.start[history.wanted], history.stop[history.wanted]
        rows = newest_first[start[0] : stop[-1]]
        x = np.column_stack([np.ones(len(rows)), rows[:, 1:] @ means.T])
        fits = rolling_least_squares(x, rows[:, 0], int(stop[0] - start[0]), expanding=cell["scheme"] == "expanding")

        path = iterate(
            newest_first[stop - 1, :memory], fits.coefficients[:, 1:] @ means, steps, fits.coefficients[:, 0]
        )
        path = logs[stop - 1, None] + path.cumsum(axis=1) if self.differenced else logs[0] + path
        const, *slopes = fits.coefficients.T
        named = {"const": const if self.differenced else const + logs[0] * (1 - sum(slopes))}
        named |= {f"mean_{span}": slope for span, slope in zip(self.spans, slopes, strict=True)}
        return Paths(np.exp(path), fits.status, named)
