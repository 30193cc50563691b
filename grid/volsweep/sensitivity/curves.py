"""Specification curves: one model against another, under every choice that both were run with."""

import pandas as pd

from volsweep.errors import InputError, suggestion
from volsweep.evaluation.rivals import change_in_percent
from volsweep.sensitivity.levels import all_axes, ranked


def specification_curve(board: pd.DataFrame, model: str, rival: str) -> pd.DataFrame:
    """A row for each loss and pair of like cells, from the model's largest gain to its largest loss.

    Cells are alike when they share a group, and agree on each axis on which the two models have a value in common.
    """
    rows = board[board["model"].isin([model, rival])]
    for name in (model, rival):
        if not (rows["model"] == name).any():
            raise InputError(f"pair: the leaderboard has no model {name}. {suggestion(name, set(board['model']))}")
    if model == rival:
        raise InputError(f"pair: name two different models, not {model} twice.")
    cells = ranked(rows)
    own = (cells["model"] == model).to_numpy()
    keys = {"loss": cells["loss"], "group": cells["group"]}
    for axis in all_axes(cells):
        codes = pd.factorize(cells[axis])[0]
        if codes.max(initial=0) + (codes < 0).any() > 0 and (set(codes[own]) & set(codes[~own])) - {-1}:
            keys[f"at_{axis}"] = codes
    sides = pd.DataFrame(keys | {column: cells[column] for column in ("cell", "value")})
    pairs = sides[own].merge(sides[~own].rename(columns={"cell": "rival", "value": "rival_value"}), on=list(keys))
    change = change_in_percent(pairs["value"].to_numpy(float), pairs["rival_value"].to_numpy(float))
    pairs = pairs.assign(model=model, rival_model=rival, change_pct=change, order=pd.factorize(pairs["loss"])[0])
    columns = ["loss", "model", "rival_model", "group", "cell", "rival", "value", "rival_value", "change_pct"]
    return pairs.sort_values(["order", "change_pct"], ignore_index=True)[columns]
