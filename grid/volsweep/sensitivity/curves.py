"""Specification curves: one model against another, under every choice that both were run with."""

import numpy as np
import pandas as pd

from volsweep.evaluation.rivals import change_in_percent
from volsweep.foundation.errors import InputError, suggestion
from volsweep.sensitivity.levels import all_axes


def specification_curve(board: pd.DataFrame, model: str, rival: str) -> pd.DataFrame:
    """A row for each loss and pair of like cells, from the model's largest gain to its largest loss.

    Cells are alike when they share a group, and agree on each axis on which the two models have a value in common.
    """
    sides = [(board["model"] == name).to_numpy(bool) for name in (model, rival)]
    for name, side in zip((model, rival), sides, strict=True):
        if not side.any():
            raise InputError(f"pair: the leaderboard has no model {name}. {suggestion(name, set(board['model']))}")
    if model == rival:
        raise InputError(f"pair: name two different models, not {model} twice.")
    own, other = (np.flatnonzero(side & board["rank"].notna().to_numpy()) for side in sides)
    losses = key = pd.factorize(board["loss"])[0]
    for axis in ["group", *all_axes(board)]:
        codes, values = pd.factorize(board[axis])
        if axis == "group" or (np.intersect1d(codes[own], codes[other]) >= 0).any():
            key = pd.factorize(key * (len(values) + 1) + codes + 1)[0]
    pairs = pd.DataFrame({"key": key[own], "own": own}).merge(pd.DataFrame({"key": key[other], "other": other}))
    own, other, value = pairs["own"].to_numpy(), pairs["other"].to_numpy(), board["value"].to_numpy(float)
    change = change_in_percent(value[own], value[other])
    order = np.lexsort((change, losses[own]))
    own, other = own[order], other[order]
    columns = {
        "loss": board["loss"].array[own],
        "model": model,
        "rival_model": rival,
        "group": board["group"].array[own],
        "cell": board["cell"].array[own],
        "rival": board["cell"].array[other],
        "value": value[own],
        "rival_value": value[other],
        "change_pct": change[order],
    }
    return pd.DataFrame(columns)
