"""SSA-HW (Degiannakis, Filis and Hassani 2018): Holt-Winters forecasts of each SSA component, summed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike, NDArray

from volkernels.core.stacking import Stack, over_windows
from volkernels.core.status import Status
from volkernels.series.holt_winters import HoltWintersFits, Seasonality, fit_stack, shortest_window
from volkernels.series.ssa import decompose


class SummedFits(NamedTuple):
    forecast: Float[np.ndarray, "windows steps"]
    status: Int[np.ndarray, " windows"]
    weights: Float[np.ndarray, "windows components 3"]
    multiplicative: Bool[np.ndarray, "windows components"]


def rolling_ssa_holt_winters(
    series: ArrayLike,
    start: ArrayLike,
    stop: ArrayLike,
    steps: int,
    length: int,
    components: int,
    period: int = 5,
    seasonality: Seasonality = "auto",
    wanted: ArrayLike | None = None,
) -> SummedFits:
    """Decompose each window `series[start[i]:stop[i]]` on its own, so that no component knows a later day."""

    def forecast(stack: Stack, rows: NDArray[np.int64]) -> SummedFits:
        parts = decompose(stack, length, components).components.swapaxes(0, 1)
        fits = summed([fit_stack(stack._replace(values=p), rows, steps, period, seasonality) for p in parts])
        flat = stack.flat[rows]
        fits.forecast[flat], fits.status[flat] = stack.values[rows[flat], :1], Status.CONSTANT_WINDOW
        return fits

    shortest = max(length, shortest_window(period))
    return over_windows(forecast, series, start, stop, wanted, shortest, bytes_per_day=64 + 16 * components)


def summed(parts: Sequence[HoltWintersFits]) -> SummedFits:
    """The sum of the components' forecasts, with the worst of their statuses. A constant component is no fault."""
    statuses = np.array([part.status for part in parts])
    worst = np.where(statuses == Status.CONSTANT_WINDOW, Status.OK, statuses).max(axis=0)
    return SummedFits(
        np.sum([part.forecast for part in parts], axis=0),
        worst.astype(np.int8),
        np.stack([part.weights for part in parts], axis=1),
        np.stack([part.multiplicative for part in parts], axis=1),
    )
