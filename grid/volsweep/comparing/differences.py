"""The losses of matched cells on the dates that both sweeps scored, and the Diebold-Mariano test of each difference."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.comparing.matching import Match, Side
from volsweep.data.panel import Panel
from volsweep.evaluation.comparison.diebold_mariano import equal_loss_tests
from volsweep.evaluation.group import Group, GroupKey, on_scale
from volsweep.evaluation.losses import daily_losses
from volsweep.evaluation.pairs import Pairs
from volsweep.models.cell import Cell
from volsweep.outputs.result import Result

COLUMNS = ["match", "cell_a", "cell_b", "asset", "model", "horizon", "loss", "n", "first", "last"]
COLUMNS += ["forecasts_changed", "outcomes_changed", "value_a", "value_b", "change_pct"]
COLUMNS += ["difference", "std_error", "lags", "statistic", "p_value", "p_holm", "status"]

_ROUNDING = 1e-9


class _Scored(NamedTuple):
    """One sweep's scored origins of one group. `forecast` and `es` have a row for each cell."""

    origin: NDArray[np.datetime64]
    date: NDArray[np.datetime64]
    actual: NDArray[np.float64]
    forecast: NDArray[np.float64]
    es: NDArray[np.float64]

    @classmethod
    def read(cls, result: Result, cells: Sequence[str], scale: str) -> "_Scored":
        target = result.info["target"]
        columns = ["cell", "origin", "date", "actual", "forecast", "scored", *["es"] * (target == "var_es")]
        table = result.read(cells=cells, columns=columns)
        scored = table["scored"].to_numpy(bool)
        # Every cell of a group is scored on the same origins, and its rows rise by origin.
        codes, names = pd.factorize(table["cell"])
        order = np.argsort(pd.Index(cells).get_indexer(names)[codes[scored]], kind="stable")
        rows = np.flatnonzero(scored)[order].reshape(len(cells), -1)
        origin, date = (table[name].iloc[rows[0]].to_numpy().astype("datetime64[D]") for name in ("origin", "date"))
        actual, forecast = table["actual"].to_numpy(float)[rows[0]], table["forecast"].to_numpy(float)[rows]
        if target == "variance" and result.info["scoring"]["scale"] != scale:
            actual, forecast = (
                on_scale(values, target, scale) if scale == "volatility" else values * np.abs(values)
                for values in (actual, forecast)
            )
        return cls(origin, date, actual, forecast, table["es"].to_numpy(float)[rows] if "es" in table else forecast)

    def on(self, days: NDArray[np.intp]) -> "_Scored":
        return _Scored._make(field[..., days] for field in self)


def group_differences(
    a: Result, b: Result, key: GroupKey, side: Side, matched: Sequence[Match], losses: Sequence[str]
) -> pd.DataFrame:
    """Both are scored against B's outcomes, on B's scale. `side` is B's."""
    target, scale = b.info["target"], b.info["scoring"]["scale"]
    names_a, names_b = (list(dict.fromkeys(cells)) for cells in list(zip(*matched, strict=True))[1:])
    old, new = _Scored.read(a, names_a, scale), _Scored.read(b, names_b, scale)
    _, in_a, in_b = np.intersect1d(old.origin, new.origin, return_indices=True)
    same_target = old.date[in_a] == new.date[in_b]
    old, new = old.on(in_a[same_target]), new.on(in_b[same_target])
    rows_a = pd.Index(names_a).get_indexer(pd.Index([match.a for match in matched]))
    rows_b = pd.Index(names_b).get_indexer(pd.Index([match.b for match in matched]))
    days = len(new.origin)
    changed = _differ(old.forecast[rows_a], new.forecast[rows_b]) | _differ(old.es[rows_a], new.es[rows_b])
    common: dict[str, Any] = dict(zip(COLUMNS, zip(*matched, strict=True), strict=False))
    common |= {"asset": key.asset, "model": [side.models[match.b] for match in matched], "horizon": key.horizon}
    common |= {"n": days, "forecasts_changed": changed.sum(axis=1)}
    common |= {"outcomes_changed": _differ(old.actual, new.actual).sum()}
    if not days:
        return pd.concat([pd.DataFrame(common | {"loss": loss, "status": "no_common_dates"}) for loss in losses])

    es = np.vstack([old.es, new.es]) if target == "var_es" else None
    group = Group(
        key=key,
        target=target,
        panel=Panel(key.asset, new.origin, {}),
        cells=tuple(Cell(name, key.asset, "", target, {}) for name in names_a + names_b),
        families=(),
        origins=np.arange(days),
        actual=new.actual,
        forecast=np.vstack([old.forecast, new.forecast]),
        es=es,
        ranked=np.array([name not in side.looking_ahead for name in names_a + names_b]),
        seed=0,
        without_es=() if es is None else tuple(np.flatnonzero(np.isnan(es[:, 0])).tolist()),
    )
    # The folders hold no calendar, so the overlap of targets is counted from their dates.
    group.memo["overlap"] = (np.searchsorted(new.origin, new.date) - np.arange(days)).max() - 1
    pairs = Pairs(len(names_a) + rows_b, rows_a, np.array(common["match"]))
    common |= {"first": new.date[0], "last": new.date[-1]}
    tables = []
    for loss in losses:
        tests = equal_loss_tests(group, pairs, loss, daily_losses(group, loss), "auto")
        tests |= common | {"value_a": tests["rival_value"], "value_b": tests["value"]}
        tables.append(pd.DataFrame({name: tests[name] for name in COLUMNS if name in tests}))
    return pd.concat(tables)


def _differ(old: NDArray[np.float64], new: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (np.abs(old - new) > _ROUNDING * np.abs(new)) | (np.isnan(old) != np.isnan(new))


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """With Holm's correction for the number of tests under each loss and kind of match."""
    table = (pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()).reindex(columns=COLUMNS)
    tested = table[table["status"] == "ok"].sort_values("p_value", kind="stable")
    families = [tested["loss"], tested["match"] == "winners"]
    remaining = tested.groupby(families).cumcount(ascending=False) + 1
    adjusted = (tested["p_value"] * remaining).clip(upper=1).groupby(families).cummax()
    return table.assign(p_holm=adjusted.reindex(table.index).fillna(table["p_value"]).astype(float))
