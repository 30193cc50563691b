"""Which tables the page has, and which of their rows and columns."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from volsweep.foundation.phrases import series
from volsweep.report.findings import Findings
from volsweep.report.tables.sheet import Sheet, make_sheet
from volsweep.report.wording import status_meaning
from volsweep.sensitivity.differences import difference, signed, with_difference
from volsweep.sensitivity.levels import group_axes

_LEADERBOARD_BYTES = 1_400_000
_OTHER_BYTES = 1_000_000
"""Shared by all other tables."""

_ABOUT = {
    "backtests": (
        "Backtests of VaR and ES",
        "A hit is a return beyond the VaR. A small p-value is evidence against the forecast; of 200 correct cells, "
        "about ten fail each test at 5%. The traffic light is the Basel zone of the latest 250 tested days. "
        "A desk fails Basel's test if its hits in those days pass the limit.",
    ),
    "esr": ("ES regression backtest", "A correct ES forecast has intercept 0 and slope 1."),
    "es_backtests": (
        "Backtests of ES",
        "The tests of Acerbi and Székely, and of McNeil and Frey. A small p-value says that the ES is understated.",
    ),
    "selection": (
        "The price of the search, by group",
        "The winner's change against the base in hindsight, and that of following the leader so far.",
    ),
    "pooled_selection": (
        "The price of the search, pooled",
        "The change against the base in hindsight, and that of following the leader so far: by asset, or with one "
        "choice for all assets.",
    ),
    "multi_horizon": (
        "Tests across horizons",
        "A small p-value says that the setting beats its rival: on average over the horizons, or at every one.",
    ),
    "diebold_mariano": ("Diebold-Mariano tests", "Do two cells differ in mean loss? Negative favours the cell."),
    "clark_west": ("Clark-West tests", "Does a model improve on one nested in it? Positive favours the cell."),
    "two_model_mcs": ("Two-model confidence sets", "The p-value is that of the cell with the higher loss."),
    "spa": ("Superior predictive ability", "A small p-value says that at least one rival beats the cell."),
    "mincer_zarnowitz": ("Mincer-Zarnowitz regressions", "An unbiased forecast has intercept 0 and slope 1."),
    "market_states": ("Turbulent and calm markets", "The leaderboard within each state."),
    "sub_periods": ("Sub-periods", "The leaderboard within each period."),
    "market_state_pairs": ("Turbulent and calm markets, by pair", "Diebold-Mariano tests within each state."),
    "sub_period_pairs": ("Sub-periods, by pair", "Diebold-Mariano tests within each period."),
    "dominance": ("Forecast dominance", "Is one forecast better under every consistent loss?"),
    "direction": ("Direction of change", "How often the forecast has the direction right, against chance."),
    "long_short": ("Long-short trading", "Returns in percent a day."),
    "straddle": ("Straddle market", "Profits in percent of the underlying. They sum to zero in a group."),
    "descriptive": ("Descriptive statistics", "Over each asset's whole sample."),
    "quality": ("Data quality", "What was read, dropped and carried. The proxy is what stands for realized variance."),
    "statuses": (
        "Fit statuses",
        "Forecasts that were repaired or marked: among all of a cell's, and among the scored.",
    ),
    "skipped": ("Skipped cells", "These could not be fitted on their asset's data."),
    "failures": ("Failures", "The tracebacks are in tables/failures.csv."),
}
_SHOWN_OTHERWISE = ("leaderboard", "groups", "live", "murphy", "pooled", "parameters")
_LEFT_OUT = ("trace", "look_ahead", "benchmark", "first_day", "last_day", "mcs_status")
_CHANGES = ("change_pct", "difference")
_BACKTESTS = [
    "group", "cell", "n", "hits", "hit_rate", "traffic_light", "kupiec_p", "independence_p", "christoffersen_p",
    "dynamic_quantile_p", "nolde_ziegel_p", "nolde_ziegel_adjusted_p", "traffic_light_hits", "desk_limit",
    "desk_test", "status",
]  # fmt: skip


class _Draft(NamedTuple):
    name: str
    title: str
    note: str
    table: pd.DataFrame
    choices: dict[str, str | None]


def sheets(found: Findings) -> dict[str, Sheet]:
    """Every table that has a row, by the name under which it is exported."""
    makers = (_standings, _pooled, _sensitivity, _live, _parameters, _analyses)
    drafts = [_without_false_percentages(draft) for make in makers for draft in make(found)]
    drafts = sorted((draft for draft in drafts if len(draft.table)), key=lambda draft: draft.table.size)
    made, left = {}, _OTHER_BYTES
    for place, draft in enumerate(drafts):
        budget = _LEADERBOARD_BYTES if draft.name == "leaderboard" else left // (len(drafts) - place)
        sheet = make_sheet(*draft, budget)
        left -= 0 if draft.name == "leaderboard" else sheet.size
        made[draft.name] = sheet._replace(omitted=sheet.omitted or draft.name in found.partial)
    return made


def _standings(found: Findings) -> Iterator[_Draft]:
    if found.board.empty:
        return
    board = found.board.assign(order=found.board["loss"].map({loss: i for i, loss in enumerate(found.losses)}))
    board = board.sort_values(["order", "group", "rank", "value"], ignore_index=True)
    board["p_value"] = found.p_values(board, "benchmark")
    named = _with_names(found, board)
    against = f"The change is against {found.benchmark} at the nearest settings, with its Diebold-Mariano p-value."
    columns = ["group", "loss", "rank", "cell", "value", *_CHANGES, "p_value", "mcs_p", "in_mcs", "n", "flagged"]
    note = f"Lower is better. {against} Flagged counts the scored forecasts that have a status."
    first = found.groups["label"][found.best["group"].iloc[0]] if len(found.best) else None
    yield _Draft("leaderboard", "Leaderboard", note, named[columns], {"group": first, "loss": found.loss})

    members: dict[tuple[str, int], list[str]] = {}
    for loss, group, model in board.loc[board["in_mcs"].isin([True]), ["loss", "group", "model"]].to_numpy().tolist():
        members.setdefault((loss, group), []).append(model)
    best = board[board["rank"].notna()].drop_duplicates(["loss", "group"])
    table = named.loc[best.index, ["group", "loss", "cell", "value", *_CHANGES, "p_value"]]
    table["confidence_set"] = [series(members.get(key, ()), 5) for key in zip(best["loss"], best["group"], strict=True)]
    table[["n", "from", "to"]] = found.groups.loc[best["group"], ["n", "first", "last"]].set_axis(best.index)
    note = f"The {found.level} confidence set lists its models from the lowest loss up. {against}"
    table = table.rename(columns={"cell": "best_cell"})
    yield _Draft("best", "The best forecast of each target", note, table, {"loss": found.loss})


def _pooled(found: Findings) -> Iterator[_Draft]:
    if (table := found.pooled).empty:
        return
    order = {name: pd.factorize(table[name])[0] for name in ("loss", "target")}
    table = table.iloc[
        np.lexsort((table["rank"].astype(float), table["same_as"].notna(), order["target"], order["loss"]))
    ]
    names = dict(zip(table["setting"].tolist(), table["name"].tolist(), strict=True))
    table = table.assign(setting=table["name"], same_as=table["same_as"].map(names), pooled_value=table["value"])
    columns = [
        "target",
        "loss",
        "rank",
        "setting",
        "pooled_value",
        *_CHANGES,
        "mcs_p",
        "in_mcs",
        "assets",
        "same_as",
    ]
    note = (
        "Lower is better. Each asset's losses are made comparable, and every scored origin counts the same. "
        f"The change is against {names.get(table['base'].iloc[0], 'the base')}. "
        "A setting that is the same as another counts once, shares its rank, and is listed last."
    )
    table = table[columns + ["status"] * bool((table["status"] != "ok").any())]
    yield _Draft(
        "pooled",
        "Settings pooled over the assets",
        note,
        table,
        {"target": table["target"].iloc[0], "loss": found.loss},
    )


def _sensitivity(found: Findings) -> Iterator[_Draft]:
    loss: dict[str, str | None] = {"loss": found.loss}
    records = found.records.drop(columns="tested")
    note = (
        "Ordered by the share of rivals beaten, each model standing by its best cell in a group. "
        f"Changes are against {found.benchmark}: the median and the worst over all of a model's cells."
    )
    table = records.assign(about=records["model"].map(found.info["models"]))
    yield _Draft("sensitivity_models", "Each model's record", note, table, loss)
    note = "Medians over a model's cells at each level."
    yield _Draft("sensitivity_axes", "Losses along each axis", note, found.along, loss | {"axis": None})
    note = "Relative loss is the log of the ratio to the benchmark, or the difference for fz0, fzg and al."
    yield _Draft("sensitivity_shares", "Shares explained", note, found.shares, loss)
    changes = found.steps[found.steps["changed"].astype(bool)].drop(columns="changed")
    changes = changes.assign(where=changes["where"].where(changes["where"] != ""))
    note = (
        "One choice moves a step and the others stay, among the models that ran on both sides. "
        "A change is decisive where one side's winner is outside the confidence set on the other."
    )
    table = changes.sort_values("decisive", ascending=False, kind="stable")
    yield _Draft("sensitivity_winners", "Where the winner changes", note, table, loss | {"axis": None})


def _live(found: Findings) -> Iterator[_Draft]:
    if (live := found.table("live")).empty:
        return
    live = found.cells[["cell", "rank", "in_mcs"]].merge(live).sort_values("rank", kind="stable")
    table = _with_names(found, live)[["group", "rank", "cell", "in_mcs", "origin", "date", "forecast", "es", "status"]]
    unit = f"{found.measure}, {found.unit(found.groups['asset'])}"
    note = f"Each cell's newest forecast ({unit}), the best first. The date is the last day of the target."
    table = table.rename(columns={"forecast": "var"} if found.target == "var_es" else {})
    yield _Draft("live", "Live forecasts", note, table, {"group": None})


def _parameters(found: Findings) -> Iterator[_Draft]:
    if (fitted := found.table("parameters")).empty:
        return
    fitted = found.cells[["cell", "rank"]].merge(fitted).sort_values("rank", kind="stable")
    table = _with_names(found, fitted).rename(columns={"value": "estimate"})
    note = "Those behind each cell's newest forecast, the best cell first. With parameters: all, their paths are drawn."
    columns = ["group", "rank", "cell", "origin", "parameter", "estimate"]
    yield _Draft("parameters", "Fitted parameters", note, table[columns], {"group": None, "cell": None})


def _analyses(found: Findings) -> Iterator[_Draft]:
    for name in found.info["text_columns"]:
        if name in _SHOWN_OTHERWISE or name.startswith("sensitivity_") or (table := found.table(name)).empty:
            continue
        table = _with_differences(table)
        if name == "backtests":
            table = found.cells[["cell", "rank"]].merge(table).sort_values("rank", kind="stable")
        if name == "statuses":
            table = table.sort_values("scored", ascending=False, kind="stable")
            table = table.assign(meaning=table["status"].map(status_meaning))
        if "cell" in table and name not in ("skipped", "failures"):
            table = _with_names(found, table.drop(columns=[*group_axes(table), "model"], errors="ignore"))
        table = (
            table.filter(_BACKTESTS) if name == "backtests" else table.drop(columns=list(_LEFT_OUT), errors="ignore")
        )
        if "status" in table and (table["status"] == "ok").all():
            table = table.drop(columns="status")
        title, note = _ABOUT.get(name, (name.replace("_", " ").capitalize(), ""))
        yield _Draft(name, title, note, table, {"group": None, "asset": None, "loss": found.loss})


def _with_differences(table: pd.DataFrame) -> pd.DataFrame:
    """An analysis's table, with a difference after each change in percent."""
    if "loss" not in table or "difference" in table:
        return table
    added = {}
    if "hindsight_pct" in table:
        added = {f"{when}_pct": difference(table, f"{when}_value", "base_value") for when in ("hindsight", "followed")}
    elif "change_pct" in table and "rival_value" in table:
        added["change_pct"] = difference(table, "value", "rival_value")
    elif "change_pct" in table and "benchmark" in table:
        within = [column for column in ("by", "state", "period") if column in table]
        added["change_pct"] = with_difference(table, within=within)["difference"].to_numpy()
    table = table.copy(deep=False)
    for column, values in added.items():
        name = column.replace("pct", "difference").removeprefix("change_")
        table.insert(list(table).index(column) + 1, name, values)
    return table


def _without_false_percentages(draft: _Draft) -> _Draft:
    table = draft.table
    percentages = [column for column in table if str(column).endswith("_pct")]
    if not percentages or "loss" not in table or not (rows := signed(table)).any():
        return draft
    names = series(table["loss"][rows])
    note = f"{draft.note} For want of a natural zero, changes of {names} are differences of mean losses.".lstrip()
    return draft._replace(table=table.assign(**{name: table[name].mask(rows) for name in percentages}), note=note)


def _with_names(found: Findings, table: pd.DataFrame) -> pd.DataFrame:
    """With the group in words as the first column, and cells by their short names."""
    groups = _mapped(table["cell"], found.group_of).map(found.groups["label"])
    columns = [column for column in ("cell", "rival", "better", "best_rival") if column in table]
    named = table.assign(**{column: _mapped(table[column], found.names).fillna(table[column]) for column in columns})
    return pd.concat([groups.rename("group"), named.drop(columns="group", errors="ignore")], axis=1)


def _mapped(values: pd.Series, to: Mapping[str, object]) -> pd.Series:
    """`Series.map` would first turn all of `to` into a Series."""
    return pd.Series([to.get(value) for value in values.tolist()], values.index, object)
