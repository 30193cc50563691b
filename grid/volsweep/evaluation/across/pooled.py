"""One ranking and one confidence set for all assets, and the price of searching for the best setting."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volsweep.evaluation.across.flipping import confidence_p_values
from volsweep.evaluation.across.periods import PeriodSums, period_sums
from volsweep.evaluation.across.pool import Pool
from volsweep.evaluation.analysis import JointAnalysis
from volsweep.evaluation.group import Group, GroupKey
from volsweep.evaluation.leaders.selection import Followed, base_among, follow_the_leader, leads
from volsweep.evaluation.losses import LOSSES, mean_loss
from volsweep.evaluation.rivals import change_in_percent
from volsweep.evaluation.scoring import Scoring
from volsweep.models.cell import Cell

_TIE = 1e-11


class AssetEvidence(NamedTuple):
    sums: PeriodSums
    followed: Followed | None


class Pooled(JointAnalysis):
    targets = tuple(LOSSES)
    by_default = True
    across = ("asset",)

    def evidence(self, group: Group, scoring: Scoring) -> AssetEvidence:
        return AssetEvidence(period_sums(group, scoring), follow_the_leader(group, scoring))

    def conclude(self, evidence: Sequence[AssetEvidence], scoring: Scoring, seed: int) -> dict[str, pd.DataFrame]:
        settings, tables, searches = _Settings([asset.sums for asset in evidence]), [], []
        for loss in scoring.losses:
            scored = [at for at, (sums, _) in enumerate(evidence) if not np.isnan(sums.losses[loss]).all()]
            columns = settings.columns | _unscored(settings, evidence, loss)
            if scored:
                rows = [settings.rows[at] for at in scored]
                pool = Pool([evidence[at].sums for at in scored], rows, len(settings.cells), loss)
                columns |= self._standings(pool, settings, columns["status"], scoring, seed)
                if loss == scoring.losses[0] and len(scored) > 1 and pool.distinct.sum() > 1:
                    searches = _searches(pool, settings, rows, [evidence[at].followed for at in scored], scoring)
            tables.append(pd.DataFrame(columns))
        made = {"pooled": pd.concat(tables, ignore_index=True)}
        return made | ({"pooled_selection": pd.DataFrame(searches)} if searches else {})

    def _standings(
        self, pool: Pool, settings: "_Settings", status: np.ndarray, scoring: Scoring, seed: int
    ) -> dict[str, Any]:
        """A setting can be put out of the set only by settings that run on all of its assets, and on those assets."""
        mcs, p_value, status = scoring.mcs, np.full(len(pool.has), np.nan), status.copy()
        for assets in np.unique(pool.has[pool.distinct], axis=0):
            rivals = pool.covering(assets)
            own, series = (pool.has[rivals] == assets).all(axis=1), pool.series(rivals, assets)
            differences = np.delete(series, best := series.sum(axis=1).argmin(), axis=0) - series[best]
            if assets.sum() < 2:
                status[rivals[own]] = "too_few_assets"
            elif (length := pool.clock.block_length(np.flatnonzero(assets), differences, mcs)) is None:
                status[rivals[own]] = "too_few_dates"
            else:
                blocks = np.add.reduceat(series, np.arange(0, series.shape[1], length), axis=1)
                p_value[rivals[own]], status[rivals[own]] = confidence_p_values(blocks, mcs.draws, seed)[own], "ok"
        p_value, status, value = (
            p_value[pool.original],
            status[pool.original],
            mean_loss(pool.loss, pool.values[:, None]),
        )
        ranked = np.isfinite(value) & (status != "too_few_assets")
        rank = 1 + np.searchsorted(np.sort(value[ranked & pool.distinct]), value - _TIE * np.abs(value))
        base = _base(pool, settings, scoring)
        return {
            "value": value,
            "assets": pool.has.sum(axis=1),
            "n": (pool.has @ pool.origins).astype(np.int64),
            "rank": pd.arrays.IntegerArray(rank, ~ranked),
            "mcs_p": p_value,
            "in_mcs": pd.arrays.BooleanArray(p_value >= round(1 - mcs.levels[0], 12), np.isnan(p_value)),
            "base": pd.array([settings.names[base]] * len(value), "string"),
            "change_pct": change_in_percent(value, np.full(len(value), value[base])),
            "same_as": pd.array(
                [None if to == at else settings.names[to] for at, to in enumerate(pool.original)], "string"
            ),
            "status": status,
        }


class _Settings:
    """Every setting that any asset has, in the study's order. A setting is a cell less its asset."""

    def __init__(self, assets: Sequence[PeriodSums]) -> None:
        names = [[cell.name[len(cell.asset) + 1 :] for cell in asset.cells] for asset in assets]
        examples: dict[str, Cell] = {}
        for at in sorted(range(len(assets)), key=lambda at: -len(names[at])):
            for name, cell in zip(names[at], assets[at].cells, strict=True):
                examples.setdefault(name, cell)
        self.names, self.cells = list(examples), list(examples.values())
        place = {name: at for at, name in enumerate(self.names)}
        self.rows = [np.array([place[name] for name in own], np.intp) for own in names]
        """For each asset, the setting of each of its cells."""
        axes = dict.fromkeys(axis for cell in self.cells for axis in cell.settings if axis not in GroupKey._fields)
        self.columns: dict[str, Any] = {"setting": self.names, "model": [cell.model for cell in self.cells]}
        self.columns |= {axis: _levels([cell.get(axis) for cell in self.cells]) for axis in axes}


def _levels(values: list[Any]) -> Any:
    """An axis that mixes words with numbers is text, as in the leaderboard."""
    if any(isinstance(value, str) for value in values) or all(value is None for value in values):
        return pd.array([None if value is None else str(value) for value in values], "string")
    return pd.array(values)


def _unscored(settings: _Settings, evidence: Sequence[AssetEvidence], loss: str) -> dict[str, Any]:
    """The table's columns for settings that compete on no asset, with the reason."""
    size = len(settings.names)
    status = np.full(size, "too_few_dates", object)
    for rows, (sums, _) in zip(settings.rows, evidence, strict=True):
        status[rows[np.isnan(sums.losses[loss]).any(axis=1)]] = "no_es"
        status[rows[~sums.ranked]] = "look_ahead"
    empty = {kind: pd.array([None] * size, kind) for kind in ("Int64", "boolean", "string")}
    return {
        "loss": loss,
        "value": np.nan,
        "assets": 0,
        "n": 0,
        "rank": empty["Int64"],
        "mcs_p": np.nan,
        "in_mcs": empty["boolean"],
        "base": empty["string"],
        "change_pct": np.nan,
        "same_as": empty["string"],
        "status": status,
    }


def _base(pool: Pool, settings: _Settings, scoring: Scoring) -> int:
    everywhere = np.flatnonzero(pool.has[:, pool.has[pool.anchor]].all(axis=1) & ~pool.searching)
    return int(everywhere[base_among([settings.cells[at] for at in everywhere], scoring.benchmark)])


def _searches(
    pool: Pool, settings: _Settings, rows: Sequence[np.ndarray], followed: Sequence[Any], scoring: Scoring
) -> list[dict[str, Any]]:
    assets, base = pool.has[pool.anchor], _base(pool, settings, scoring)
    winners = np.array([own[found.winner] for own, found in zip(rows, followed, strict=True)])
    by_asset = np.array([pool.means[winners, np.arange(len(rows))], [found.loss for found in followed] / pool.units])
    switches = round(np.array([found.switches for found in followed])[assets].mean())
    ways = {
        "by_asset": (len(set(pool.original[winners[assets]])), *pool.mean(by_asset, assets), switches),
        "all_assets": (1, pool.values[pool.anchor], *pool.followed(pool.covering(assets), assets, pool.original[base])),
    }
    shared = {"base": settings.names[base], "assets": assets.sum(), "n": int(pool.origins[assets].sum())}
    return [
        {"loss": pool.loss, "choosing": way, **shared, "winners": distinct}
        | leads(pool.loss, pool.values[base], hindsight, earned)
        | {"switches": switches}
        for way, (distinct, hindsight, earned, switches) in ways.items()
    ]
