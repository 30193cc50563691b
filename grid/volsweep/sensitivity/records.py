"""Each model's record over all comparison groups, and at each level of each axis."""

import numpy as np
import pandas as pd

from volsweep.evaluation.rivals import change_in_percent
from volsweep.sensitivity.differences import signed, with_difference
from volsweep.sensitivity.levels import ranked, swept_levels

_RECORD = ["groups", "wins", "rivals_beaten", "tested", "mcs_share", "cell_mcs_share", "change_pct", "worst_change_pct"]
_RECORD += ["difference", "worst_difference"]
_ALONG = ["loss", "axis", "level", "model", "cells", "change_pct", "gap_pct", "cell_mcs_share", "difference", "gap"]


def model_records(board: pd.DataFrame) -> pd.DataFrame:
    """A row for each loss and model, the best record first. In each group a model stands or falls by its best cell.

    The order is by the share of rivals beaten, since wins alone would favour a model that is first or nowhere.
    """
    cells = ranked(with_difference(board))
    if cells.empty:
        return pd.DataFrame(columns=["loss", "model", *_RECORD])
    best = cells.groupby(["loss", "model", "group"], sort=False).agg({"rank": "min", "kept": "max"})
    field = best["rank"].groupby(["loss", "group"], sort=False)
    models = field.transform("size")
    best = best.assign(won=best["rank"] == 1, beaten=(models - field.rank()) / (models - 1).where(models > 1))
    groups, own = (rows.groupby(["loss", "model"], sort=False) for rows in (best, cells))
    columns = [groups.size(), groups["won"].sum(), groups["beaten"].mean(), groups["kept"].count()]
    columns += [groups["kept"].mean(), own["kept"].mean(), own["change_pct"].median(), own["change_pct"].max()]
    columns += [own["difference"].median(), own["difference"].max()]
    table = pd.DataFrame(dict(zip(_RECORD, columns, strict=True))).reset_index()
    table = table.assign(order=pd.factorize(table["loss"])[0], tie=table["rivals_beaten"].round(12))
    table = table.sort_values(["order", "tie", "mcs_share", "wins"], ascending=[True, False, False, False])
    return table.drop(columns=["order", "tie"]).reset_index(drop=True)


def along_axes(board: pd.DataFrame) -> pd.DataFrame:
    """Medians over a model's cells at one level: of the change against the benchmark, and of the gap to the best cell.

    The benchmark moves with the cell, so only the gap shows a setting that helps or harms every model alike.
    """
    cells = ranked(with_difference(board))
    swept = swept_levels(cells)
    if not swept:
        return pd.DataFrame(columns=_ALONG)
    value = cells["value"].to_numpy(float)
    lowest = cells.groupby(["loss", "group"])["value"].transform("min").to_numpy(float)
    gaps = {"gap_pct": change_in_percent(value, lowest), "gap": np.where(signed(cells), value - lowest, np.nan)}
    cells = cells[["loss", "model", "change_pct", "difference", "kept"]].assign(**gaps)
    tables = []
    for axis, level in swept.items():
        at = cells.assign(level=level).groupby(["loss", "level", "model"], observed=True)
        table = at[["change_pct", "difference", *gaps]].median()
        table = table.assign(cells=at.size(), cell_mcs_share=at["kept"].mean())
        tables.append(table.reset_index().astype({"level": str}).assign(axis=axis))
    return pd.concat(tables, ignore_index=True)[_ALONG]
