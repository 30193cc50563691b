"""The length of SSA's stretches, chosen by a model's own forecasts of the last quarter of a series."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from volkernels.core.optimiser import STRIDES
from volkernels.core.stacking import Stack, checked_series
from volkernels.series.holt_winters import Seasonality, fit_stack
from volkernels.series.ssa import decompose, rolling_ssa

_STEPS = 10  # judged one day ahead alone, a short length would win, though its forecasts swing wildly further out
_ORIGINS = STRIDES[0]  # so each length's first window is one that the optimiser starts cold


def best_length(
    series: ArrayLike, lengths: Sequence[int], components: int, season: tuple[int, Seasonality] | None = None
) -> int:
    """Of `lengths`, the one with the least squared error one to ten days ahead, from 64 evenly spaced origins.

    Each forecast decomposes only the three quarters before it. It is the recurrent one or, given the period and
    seasonality in `season`, the sum of the components' Holt-Winters forecasts.
    """
    values = checked_series(series)
    if len(lengths) == 1:
        return lengths[0]
    window = len(values) - len(values) // 4
    stop = np.linspace(window, len(values) - 1, _ORIGINS).astype(np.int64)
    distinct = np.unique(stop, return_index=True)[1]
    days = stop[distinct, None] + np.arange(_STEPS)
    known = days < len(values)
    with np.errstate(over="ignore", invalid="ignore"):
        if season is None:
            paths = np.array(
                [rolling_ssa(values, stop - window, stop, _STEPS, n, components, distinct)[0] for n in lengths]
            )
        else:
            stack = Stack.of(values, stop - window, np.full(_ORIGINS, window))
            parts = np.concatenate([decompose(stack, length, components).components for length in lengths])
            stack = stack.take(np.tile(np.arange(_ORIGINS), len(lengths)))
            rows = (_ORIGINS * np.arange(len(lengths))[:, None] + distinct).ravel()
            fits = [fit_stack(stack._replace(values=part), rows, _STEPS, *season) for part in parts.swapaxes(0, 1)]
            paths = np.sum([fit.forecast for fit in fits], axis=0).reshape(len(lengths), -1, _STEPS)
        errors = np.sum((paths[:, known] - values[days[known]]) ** 2, axis=1)
    return lengths[int(np.argmin(np.where(np.isnan(errors), np.inf, errors)))]
