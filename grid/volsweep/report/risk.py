"""The verdict on the backtests of VaR and ES."""

import pandas as pd

from volsweep.foundation.phrases import count, series
from volsweep.report.findings import SIGNIFICANCE, Findings
from volsweep.report.wording import Answer, loss_title, part

_ZONES = ("green", "yellow", "red")
_DAYS_OF_THE_LIGHT = 250
_OF_A_DESK = ["cell", "n", "n_tested", "hits", "traffic_light", "traffic_light_hits", "desk_limit", "desk_test"]
_COVERAGE_TESTS = {
    "kupiec_p": "hit rate",
    "independence_p": "independence",
    "christoffersen_p": "conditional coverage",
    "dynamic_quantile_p": "dynamic quantile",
    "nolde_ziegel_adjusted_p": "joint calibration",
}


def brought(found: Findings) -> Answer | None:
    """A desk's first question is about its own forecasts, wherever they rank."""
    if found.target != "var_es" or (tests := found.table("backtests")).empty:
        return None
    loss = "pinball" if "pinball" in found.losses and set(found.from_files) & set(found.without_es) else found.loss
    board = found.board[found.board["loss"] == loss]
    rows = board.loc[board["model"].isin(found.from_files), ["cell", "model", "group", "rank"]]
    rows = rows.merge(tests.filter(_OF_A_DESK).dropna(subset="traffic_light"))
    if rows.empty:
        return None
    rows = rows.sort_values("traffic_light", key=lambda lights: -lights.map(_ZONES.index), kind="stable")
    field, sentences = board.groupby("group")["rank"].count(), []
    for row in rows.head(3).to_dict("records"):
        label, quantile = found.groups.loc[row["group"], ["label", "quantile"]]
        place = f", and ranks {row['rank']:.0f} of {field[row['group']]} by {loss_title(loss)}"
        latest = ""
        if row["n_tested"] > _DAYS_OF_THE_LIGHT:
            latest = f", by {count(row['traffic_light_hits'], 'hit')} in the latest {_DAYS_OF_THE_LIGHT} tested origins"
        sentences.append(
            f"On {label}, {row['model']} is {row['traffic_light']}{latest}. It has {count(row['hits'], 'hit')} in "
            f"{count(row['n'], 'origin')}, where {row['n'] * min(quantile, 1 - quantile):.1f} are expected"
            f"{place * bool(pd.notna(row['rank']))}."
        )
        if verb := {"pass": "passes", "fail": "fails"}.get(row.get("desk_test", "")):
            sentences.append(
                f"It {verb} Basel's desk-level test: {count(row['traffic_light_hits'], 'hit')} in the last 250 days, "
                f"where up to {row['desk_limit']:.0f} are allowed."
            )
    lights = rows["traffic_light"].value_counts(sort=False)
    short = series(f"{zone} in {number:,}" for zone, number in lights.items()) if len(lights) > 1 else lights.index[0]
    return Answer(f"What is the traffic light of {series(rows['model'])}?", short.capitalize(), sentences)


def backtests(found: Findings) -> Answer | None:
    tests = found.table("backtests")
    if tests.empty or (tests := tests[tests["cell"].isin(found.best["cell"]) & tests["kupiec_p"].notna()]).empty:
        return None
    rejected = tests[list(_COVERAGE_TESTS)] < SIGNIFICANCE
    passed = (~rejected.any(axis=1)).sum()
    failures = [f"{what} ({rejected[test].sum():,})" for test, what in _COVERAGE_TESTS.items() if rejected[test].any()]
    groups = part(passed, len(tests), "group")
    if len(tests) == 1:
        failed = series((what for test, what in _COVERAGE_TESTS.items() if rejected[test].any()), 5)
        outcome = "passes every test" if passed else f"fails on {failed}"
        name, light = found.names[tests["cell"].iloc[0]], tests["traffic_light"].iloc[0]
        sentences = [f"At {SIGNIFICANCE:.0%}, {name} {outcome}.", f"Its traffic light is {light}."]
        return Answer("Does the best forecast pass its backtests?", "Yes" if passed else "No", sentences)
    sentences = [f"The best cell passes the tests at {SIGNIFICANCE:.0%} in {groups}."]
    if failures:
        sentences.append(f"Failures by test: {series(failures)}.")
    lights = tests["traffic_light"].value_counts()
    zones = [f"{zone} in {lights[zone]:,}" for zone in _ZONES if zone in lights]
    sentences.append(f"The traffic light is {series(zones)}.")
    short = "Yes" if passed == len(tests) else f"In {groups}" if passed else "No"
    return Answer("Do the best forecasts pass their backtests?", short, sentences)
