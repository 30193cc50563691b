"""Differences of mean losses, which stand in for percentages where a loss has no natural zero."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.rivals import SIGNED_LOSSES


def signed(table: pd.DataFrame) -> NDArray[np.bool_]:
    return table["loss"].isin(SIGNED_LOSSES).to_numpy(bool)


def difference(table: pd.DataFrame, own: str, rival: str) -> NDArray[np.float64]:
    """One column less another. It is NaN under the other losses, whose differences have a unit."""
    return np.where(signed(table), table[own].to_numpy(float) - table[rival].to_numpy(float), np.nan)


def with_difference(
    table: pd.DataFrame, own: str = "cell", rival: str = "benchmark", within: Sequence[str] = ()
) -> pd.DataFrame:
    """With the `difference` of each row's `value` from that of the row which its column `rival` names."""
    if "difference" in table:
        return table
    found = np.full(len(table), np.nan)
    if (at := signed(table)).any():
        keys = ["loss", *within]
        rows = table.loc[at, [*keys, own, rival, "value"]].astype({own: object, rival: object})
        rivals = rows[[*keys, own, "value"]].drop_duplicates([*keys, own]).set_axis([*keys, rival, "theirs"], axis=1)
        found[at] = difference(rows.merge(rivals, how="left", on=[*keys, rival]), "value", "theirs")
    return table.assign(difference=found)


def change_column(loss: str) -> str:
    return "difference" if loss in SIGNED_LOSSES else "change_pct"
