"""How much of the variation in relative loss each axis explains."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.rivals import SIGNED_LOSSES
from volsweep.sensitivity.levels import ranked, swept_levels

REST = "interactions"
"""The row for what no single axis explains."""

_FARTHEST = np.log(4)
"""Relative losses stop here. Otherwise one cell that blew up would be all the variation that there is."""


def explained_shares(board: pd.DataFrame) -> pd.DataFrame:
    """A row for each loss and axis, the largest share first. A loss's shares sum to 1.

    The model comes first. Every other axis is then credited with its effect within each model, so one that matters to
    a single model is found, and one that only some models read does not stand in for those models. On a full grid these
    are the sums of squares of a nested analysis of variance. With cells missing, the strongest axis is removed first.
    """
    rows = []
    for loss, cells in ranked(board).groupby("loss", sort=False):
        relative = _relative_loss(cells, loss)
        # The benchmark's own cells are zero by construction.
        used = np.isfinite(relative) & (cells["cell"] != cells["benchmark"]).to_numpy(bool, na_value=False)
        if used.any() and np.ptp(relative[used]) > 1e-10:
            shares = sorted(_shares(relative[used], cells[used]), key=lambda row: (row[0] == REST, -row[1]))
            rows += [(loss, axis, share) for axis, share in shares]
    return pd.DataFrame(rows, columns=["loss", "axis", "share"])


def _relative_loss(cells: pd.DataFrame, loss: str) -> NDArray[np.float64]:
    """The log of the ratio to the benchmark, so that half and double are equally far from it; or the difference."""
    value = cells["value"].to_numpy(float)
    benchmark = pd.Series(value, cells["cell"]).reindex(cells["benchmark"]).to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = value - benchmark if loss in SIGNED_LOSSES else np.log(value / benchmark)
    return np.clip(relative, -_FARTHEST, _FARTHEST)


def _shares(relative: NDArray[np.float64], cells: pd.DataFrame) -> Iterator[tuple[str, float]]:
    models, names = pd.factorize(cells["model"])
    total = np.sum((relative - relative.mean()) ** 2)
    residual = relative - _class_means(relative, models)
    if len(names) > 1:
        yield "model", max(0.0, 1 - residual @ residual / total)
    classes = {axis: models * (len(at.categories) + 1) + at.codes + 1 for axis, at in swept_levels(cells).items()}
    while classes:
        effects = {axis: _class_means(residual, codes) for axis, codes in classes.items()}
        strongest = max(effects, key=lambda axis: effects[axis] @ effects[axis])
        yield strongest, effects[strongest] @ effects[strongest] / total
        residual = residual - effects[strongest]
        del classes[strongest]
    yield REST, residual @ residual / total


def _class_means(values: NDArray[np.float64], classes: NDArray[np.intp]) -> NDArray[np.float64]:
    return np.bincount(classes, values)[classes] / np.bincount(classes)[classes]
