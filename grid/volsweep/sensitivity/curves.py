"""Specification curves: one model against another, under every choice that both were run with."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.evaluation.rivals import change_in_percent
from volsweep.foundation.errors import InputError, suggestion
from volsweep.sensitivity.differences import signed
from volsweep.sensitivity.levels import all_axes


def specification_curve(board: pd.DataFrame, model: str, rival: str) -> pd.DataFrame:
    """A row for each loss and pair of like cells, from the model's largest gain to its largest loss.

    Cells are alike when they share a group, and agree on each axis on which the two models have a value in common.
    """
    return Specifications(board).curve(model, rival)


class Specifications:
    """A leaderboard, coded once for the curves of any number of pairs."""

    def __init__(self, board: pd.DataFrame) -> None:
        self._models, names = pd.factorize(board["model"])
        self._names, self._ranked = names.tolist(), board["rank"].notna().to_numpy()
        self._losses, self._groups = (pd.factorize(board[name])[0] for name in ("loss", "group"))
        self._axes = [pd.factorize(board[axis])[0] for axis in all_axes(board)]
        self._columns = {name: board[name].array for name in ("loss", "group", "cell")}
        self._values, self._signed = board["value"].to_numpy(float), signed(board)

    def curve(self, model: str, rival: str) -> pd.DataFrame:
        for name in (model, rival):
            if name not in self._names:
                raise InputError(f"pair: the leaderboard has no model {name}. {suggestion(name, self._names)}")
        if model == rival:
            raise InputError(f"pair: name two different models, not {model} twice.")
        own, other = self._alike(*(self._ranked & (self._models == self._names.index(name)) for name in (model, rival)))
        change = change_in_percent(self._values[own], self._values[other])
        difference = np.where(self._signed[own], self._values[own] - self._values[other], np.nan)
        order = np.lexsort((np.where(self._signed[own], difference, change), self._losses[own]))
        own, other = own[order], other[order]
        columns = {
            "loss": self._columns["loss"][own],
            "model": model,
            "rival_model": rival,
            "group": self._columns["group"][own],
            "cell": self._columns["cell"][own],
            "rival": self._columns["cell"][other],
            "value": self._values[own],
            "rival_value": self._values[other],
            "change_pct": change[order],
            "difference": difference[order],
        }
        return pd.DataFrame(columns, copy=False)

    def _alike(self, ours: NDArray[np.bool_], theirs: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        own, other = np.flatnonzero(ours), np.flatnonzero(theirs)
        rows = np.r_[own, other]
        key = self._losses[rows]
        shared = [codes for codes in self._axes if (np.intersect1d(codes[own], codes[other]) >= 0).any()]
        for codes in (self._groups, *shared):
            key = pd.factorize(key * (codes.max() + 2) + codes[rows] + 1)[0]
        order = np.argsort(key[len(own) :], kind="stable")
        first, last = (np.searchsorted(key[len(own) :][order], key[: len(own)], side) for side in ("left", "right"))
        counts = last - first
        matches = np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)
        return np.repeat(own, counts), other[order[matches]]
