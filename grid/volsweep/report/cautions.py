"""What a reader should know before acting on the verdict."""

from collections.abc import Iterator, Sequence

import pandas as pd

from volkernels.core.status import Status
from volsweep.foundation.phrases import count, series
from volsweep.report.findings import Findings
from volsweep.report.wording import loss_title, part, status_meaning
from volsweep.sensitivity.shares import SIGNED_LOSSES

_PRICE_PROXIES = ("parkinson", "garman_klass", "rogers_satchell", "squared_return")
_SHORT_SAMPLE = 250
_NEAR_ZERO = 0.1


def cautions(found: Findings) -> list[str]:
    """The gravest first."""
    checks = (_failures, _thin_samples, _look_ahead, _repairs, _comparisons, _skips, _proxies)
    return [caution for check in checks for caution in check(found)]


def _failures(found: Findings) -> Iterator[str]:
    failures = found.table("failures")
    if failures.empty:
        return
    fits, analyses = failures[failures["step"] == "fit"], failures[failures["step"] != "fit"]
    if len(fits):
        cells = count(found.info["cells"]["failed"] or len(fits), "cell")
        yield f"{cells} of {series(fits['model'])} failed, and no ranking has them. First: {fits['cause'].iloc[0]}"
    if len(analyses):
        step, asset, cause = analyses.iloc[0][["step", "asset", "cause"]]
        yield f"{count(len(analyses), 'evaluation step')} failed. First: {step}, on {asset}: {cause}"


def _thin_samples(found: Findings) -> Iterator[str]:
    groups = found.groups
    untested = groups.index.isin(found.best["group"][found.best["in_mcs"].isna()])
    for chosen, trouble in (
        (groups["n"] == 0, "No date is common to all cells, so nothing is scored, in"),
        (untested, "There are too few dates for a confidence set in"),
        (groups["n"].between(1, _SHORT_SAMPLE - 1) & ~untested, f"Fewer than {_SHORT_SAMPLE} origins are scored in"),
    ):
        if chosen.any():
            yield f"{trouble} {_where(found, groups.index[chosen])}."


def _look_ahead(found: Findings) -> Iterator[str]:
    if len(cells := found.cells[found.cells["look_ahead"].astype(bool)]):
        yield (
            f"Look-ahead: later data went on purpose into {count(len(cells), 'cell')} of {series(cells['model'])}. "
            "Such cells are marked, and have no rank and no part in the verdict."
        )


def floored_advice(statuses: pd.DataFrame, losses: Sequence[str]) -> Iterator[str]:
    """QLIKE divides by the forecast, so a few floored ones can reverse a ranking."""
    if "qlike" in losses and len(statuses):
        floored = statuses["model"][(statuses["status"] == Status.FLOORED.label) & (statuses["scored"] > 0)]
        if len(floored):
            yield (
                f"Floored forecasts are tiny, and can dominate the QLIKE of {series(floored)}. "
                "Before ruling a regression out, try grid.form=log, which needs no floor."
            )


def _repairs(found: Findings) -> Iterator[str]:
    statuses = found.table("statuses")
    if len(statuses):
        scored = statuses[(statuses["scored"] > 0) & (statuses["status"] != Status.UNCROSSED.label)]
        if len(scored):
            totals = scored.groupby("status")["scored"].sum().sort_values(ascending=False)
            kinds = series((f"{total:,} {status} ({status_meaning(status)})" for status, total in totals.items()), 2)
            winners = scored["cell"][scored["cell"].isin(found.best["cell"])].nunique()
            among = f" This touches the best cell of {count(winners, 'group')}." if winners else ""
            total = count(found.cells["n"].sum(), "scored forecast")
            yield f"Among {total}, some of {series(scored['model'])} are marked: {kinds}.{among}"
        yield from floored_advice(statuses, found.info["scoring"]["losses"])
        if len(failed := statuses[statuses["status"] == Status.FAILED.label]):
            forecasts = count(failed["count"].sum(), "forecast")
            yield f"{forecasts} of {series(failed['model'])} could not be made, so no rival is scored on those dates."
    if "adjusted" in found.board and len(moved := found.board[found.board["adjusted"] > 0]):
        yield (
            f"On up to {count(moved['adjusted'].max(), 'day')} a cell, an outcome or a forecast had to be moved to "
            f"give a finite {series(map(loss_title, moved['loss']))}."
        )


def _comparisons(found: Findings) -> Iterator[str]:
    if found.best.empty:
        return
    cells, loss = found.cells[found.cells["rank"].notna()], loss_title(found.loss)
    if len(lacking := found.best["group"][found.best["benchmark"].isna()]):
        yield f"The benchmark, {found.benchmark}, is missing from {_where(found, lacking)}."
    if found.loss in SIGNED_LOSSES:
        small = cells["group"][(cells["model"] == found.benchmark) & (cells["value"].abs() < _NEAR_ZERO)].unique()
        if len(small):
            yield f"The benchmark's {loss} is near zero, which inflates changes in percent, in {_where(found, small)}."
    elif found.info["scoring"]["mcs"]["statistic"] == "t_max":
        lowest = cells.groupby("group")["value"].transform("min")
        wild = cells["group"][cells["in_mcs"].isin([True]) & (cells["value"] > 2 * lowest)].unique()
        if len(wild):
            yield (
                f"The confidence set keeps a cell with over twice the best {loss} in {_where(found, wild)}. "
                "One erratic model can blunt the test; evaluate.mcs.statistic=t_r resists that."
            )


def _skips(found: Findings) -> Iterator[str]:
    if len(skipped := found.table("skipped")):
        which = f"{count(len(skipped), 'cell')} of {series(skipped['model'])} on {series(skipped['asset'])}"
        reasons = skipped["reason"].value_counts().index
        yield f"Skipped: {which}. The {'commonest ' * (len(reasons) > 1)}reason: {reasons[0].rstrip('.')}."


def _proxies(found: Findings) -> Iterator[str]:
    if found.target != "implied" and len(rough := found.cells[found.cells["proxy"].isin(_PRICE_PROXIES)]):
        yield (
            f"Variance on {series(rough['asset'])} is the {series(rough['proxy'])} proxy, from daily prices. "
            "It is noisier than realized variance from intraday data."
        )


def _where(found: Findings, groups: pd.Index | pd.Series) -> str:
    labels = found.groups["label"].loc[list(groups)]
    if len(labels) == len(found.groups):
        return part(len(labels), len(labels), "group")
    return f"{count(len(labels), 'group')} ({'; '.join(labels[:2])}{'; ...' * (len(labels) > 2)})"
