"""Where the best model changes as one choice moves and the others stay."""

import numpy as np
import pandas as pd

from volsweep.sensitivity.levels import combinations, described, group_axes, ranked, swept_levels

_COLUMNS = ["loss", "axis", "where", "before", "after", "winner_before", "winner_after", "changed", "decisive"]


def winner_changes(board: pd.DataFrame) -> pd.DataFrame:
    """A row for each step from one level of an axis to the next, the loss being an axis too.

    Only models that ran on both sides take part, so a skipped cell changes no winner. A change is `decisive` where one
    side's winner is outside the confidence set on the other side, and that side's own winner is inside.
    """
    cells = ranked(board)
    if cells["model"].nunique() < 2:
        return pd.DataFrame(columns=_COLUMNS)
    swept = swept_levels(cells)
    held = {axis: swept[axis] for axis in group_axes(cells) if axis in swept}
    losses = pd.Categorical(cells["loss"], cells["loss"].unique())
    tables = [_steps(cells, axis, level, held | {"loss": losses}) for axis, level in (swept | {"loss": losses}).items()]
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=_COLUMNS)


def _steps(cells: pd.DataFrame, axis: str, level: pd.Categorical, held: dict[str, pd.Categorical]) -> pd.DataFrame:
    levels = len(level.categories)
    if levels < 2:
        return pd.DataFrame()
    held = {name: at for name, at in held.items() if name != axis}
    lines, _ = combinations(held.values(), len(cells))
    models, names = pd.factorize(cells["model"])
    # A cell that does not read the axis competes at every level of it.
    reading, ignoring = np.flatnonzero(level.codes >= 0), np.flatnonzero(level.codes < 0)
    rows = np.r_[reading, np.repeat(ignoring, levels)]
    codes = np.r_[level.codes[reading], np.tile(np.arange(levels), len(ignoring))]
    points, first, point = np.unique(lines[rows] * levels + codes, return_index=True, return_inverse=True)
    rank, kept = np.full((2, len(points), len(names)), np.nan)
    np.fmin.at(rank, (point, models[rows]), cells["rank"].to_numpy()[rows])
    np.fmax.at(kept, (point, models[rows]), cells["kept"].to_numpy()[rows])

    both = ~np.isnan(rank[:-1] + rank[1:])
    read = first < len(reading)
    before = np.flatnonzero((np.diff(points // levels) == 0) & (both.sum(axis=1) > 1) & read[:-1] & read[1:])
    after = before + 1
    ranks = [np.where(both[before], rank[side], np.inf) for side in (before, after)]
    best = [side == side.min(axis=1, keepdims=True) for side in ranks]
    # Of models that tie, one that is best on both sides is the winner on both.
    steady = best[0] & best[1]
    changed = ~steady.any(axis=1)
    old, new = (np.where(changed, side.argmax(axis=1), steady.argmax(axis=1)) for side in best)
    decisive = (kept[after, new] > kept[after, old]) | (kept[before, old] > kept[before, new])

    example = rows[first[before]]
    where = described({name: at[example] for name, at in held.items() if name != "loss"}, len(example))
    texts = [level.categories[points[side] % levels] for side in (before, after)]
    columns = [cells["loss"].array[example], axis, where, *texts, names[old], names[new], changed, decisive]
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
