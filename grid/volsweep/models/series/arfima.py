"""Fractionally integrated models of the log index (Degiannakis, Filis and Hassani 2018, A.3, A.4, A.7)."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from volkernels.series.arfima import SHORTEST_WINDOW, bic_by_order, rolling_arfima
from volkernels.series.arfima_filter import HIGHEST_ORDER
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis, auto_or_whole
from volsweep.models.cell import Cell
from volsweep.models.family import Skip
from volsweep.models.series.index_model import History, IndexModel, Paths, relative_size

Order = Annotated[Any, auto_or_whole(0, HIGHEST_ORDER)]
AR_ORDER = Axis("ar_order", Order, "auto", "ARFIMA's autoregressive lags; auto: by BIC on the first window")
MA_ORDER = Axis("ma_order", Order, "auto", "ARFIMA's moving-average lags; auto: by BIC on the first window")
_ORDERS = (AR_ORDER.name, MA_ORDER.name)


class Arfima(IndexModel):
    version: ClassVar[int] = 2

    returns: bool = True
    """Whether the underlying's last return and its positive part are regressors, where the asset has prices."""

    def axes(self) -> tuple[Axis, ...]:
        return (*super().axes(), AR_ORDER, MA_ORDER)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        if cell["window"] < SHORTEST_WINDOW:
            raise Skip(f"window: {cell['window']} is too short for a long memory, which takes {SHORTEST_WINDOW} days")
        return super().inputs(panel, cell) + (("close",) if self.returns and "close" in panel else ())

    def shortest_window(self, cell: Cell) -> int:
        return SHORTEST_WINDOW

    def cost(self, cells: Sequence[Cell]) -> float:
        terms = sum(1 if cells[0][name] == "auto" else cells[0][name] for name in _ORDERS)
        return (9e-5 + 6e-5 * terms) * (1.5 if self.returns else 1) * relative_size(cells[0])

    def chosen(self, panel: Panel, cell: Cell) -> dict[str, int]:
        if all(cell[name] != "auto" for name in _ORDERS):
            return {}
        history, window = self.history(panel, cell, range(0)), cell["window"]
        ar, ma = (range(HIGHEST_ORDER + 1) if cell[name] == "auto" else [cell[name]] for name in _ORDERS)
        orders = list(itertools.product(ar, ma))
        bic = bic_by_order(np.log(history.levels[:window]), orders, self._regressors(panel, history)[: window + 1])
        best = orders[int(np.argmin(bic))]
        return {name: lags for name, lags in zip(_ORDERS, best, strict=True) if cell[name] == "auto"}

    def paths(self, panel: Panel, cell: Cell, history: History, steps: int) -> Paths:
        order, regressors = (cell["ar_order"], cell["ma_order"]), self._regressors(panel, history)
        logs = np.log(history.levels)
        fits = rolling_arfima(logs, history.start, history.stop, steps, order, regressors, history.wanted)
        named = {"mean": fits.mean, "d": fits.d, "variance": fits.variance}
        for name, by_lag in (("ar", fits.ar), ("ma", fits.ma)):
            named |= {f"{name}_{lag}": values for lag, values in enumerate(by_lag.T, 1)}
        named |= dict(zip(("ret", "ret_pos"), fits.slopes.T, strict=False))
        return Paths(np.exp(fits.forecast), fits.status, named)

    def _regressors(self, panel: Panel, history: History) -> NDArray[np.float64]:
        """Row t holds what was known the day before: the log return, or a P&L's change, and its positive part.

        A day without a price has a return of zero, and the next price makes up for it.
        """
        if not self.returns or "close" not in panel:
            return np.empty((len(history.days) + 1, 0))
        close = panel["close"]
        priced = np.isfinite(close) if panel.additive else close > 0
        latest = np.maximum.accumulate(np.where(priced, np.arange(len(panel)), 0))
        carried = replace(panel, columns={"close": np.where(priced, close, np.nan)[latest]}).take(history.days)
        returns = np.r_[0, np.nan_to_num(carried.log_returns())]
        return np.column_stack([returns, np.maximum(returns, 0)])
