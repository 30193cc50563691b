"""What a reader should know before acting on the verdict."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from volkernels.core.status import Status
from volsweep.evaluation.rivals import SIGNED_LOSSES
from volsweep.foundation.phrases import count, series
from volsweep.report.deploying import no_pooled_set
from volsweep.report.findings import Findings
from volsweep.report.wording import loss_title, part, status_meaning, times

_PRICE_PROXIES = ("parkinson", "garman_klass", "rogers_satchell", "squared_return")
_SHORT_SAMPLE = 250
_OFTEN = 0.05


def cautions(found: Findings) -> list[str]:
    """The gravest first."""
    checks = (
        _failures,
        right_tail,
        _thin_samples,
        _look_ahead,
        lacking_es,
        _repairs,
        blunted_sets,
        _unpooled,
        _comparisons,
        _skips,
        _proxies,
    )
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
                "Before ruling a regression out, try grid.guard=true, or grid.form=log, which needs no floor."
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
        yield from _often_guarded(found, statuses)
        if len(failed := statuses[statuses["status"] == Status.FAILED.label]):
            forecasts = count(failed["count"].sum(), "forecast")
            yield f"{forecasts} of {series(failed['model'])} could not be made, so no rival is scored on those dates."
    if "adjusted" in found.board and len(moved := found.board[found.board["adjusted"] > 0]):
        yield (
            f"On up to {count(moved['adjusted'].max(), 'day')} a cell, an outcome or a forecast had to be moved to "
            f"give a finite {series(map(loss_title, moved['loss']))}."
        )


def _often_guarded(found: Findings, statuses: pd.DataFrame) -> Iterator[str]:
    guarded = statuses[statuses["status"] == Status.GUARDED.label].merge(found.cells[["cell", "n"]])
    if len(often := guarded[guarded["scored"] > _OFTEN * guarded["n"]]):
        share = (often["scored"] / often["n"]).max()
        yield (
            f"The guard replaced over {_OFTEN:.0%} of the scored forecasts, and up to {share:.0%}, in "
            f"{count(len(often), 'cell')} of {series(often['model'])}. Their losses are partly the guard's; "
            "grid.guard=[true,false] shows how much."
        )


def _comparisons(found: Findings) -> Iterator[str]:
    if found.best.empty:
        return
    if len(lacking := found.best["group"][found.best["benchmark"].isna()]):
        yield f"The benchmark, {found.benchmark}, is missing from {_where(found, lacking)}."


def blunted_sets(found: Findings) -> Iterator[str]:
    """T_max sets each cell against the mean of all, so one cell's swings hide the differences among the others."""
    if len(erratic := found.erratic):
        worst, blunts = erratic.iloc[0], found.info["scoring"]["mcs"]["statistic"] == "t_max"
        size = f"{times(worst['times'])} the best {loss_title(found.loss)}"
        if found.loss in SIGNED_LOSSES:
            size = f"a {loss_title(found.loss)} that is {np.log(worst['times']):.2f} above the best"
        effect = (
            "Such a cell blunts the test, so being in the set does not make cells equally good: go by the losses, or "
            "set evaluate.mcs.statistic=t_r, which resists that."
            if blunts
            else "Its losses swing too widely for a test to reject it: go by the losses."
        )
        where = _where(found, erratic["group"])
        yield f"The confidence set keeps an erratic cell in {where}: {worst['cell']} has {size}. {effect}"


def right_tail(found: Findings) -> Iterator[str]:
    """Risk managers say 99% for the 1% quantile."""
    if found.target == "var_es" and len(found.groups) and (quantiles := found.groups["quantile"]).min() > 0.5:
        written, meant = (
            ",".join(f"{level:.10g}" for level in levels.unique()) for levels in (quantiles, 1 - quantiles)
        )
        yield (
            f"A quantile above 0.5 is the right tail: with {written}, this study is about large gains, which are the "
            f"losses of a short position. For the VaR of losses, set grid.quantile=[{meant}]."
        )


def lacking_es(found: Findings) -> Iterator[str]:
    if models := found.without_es:
        others = [*(loss_title(loss) for loss in found.losses if loss != "pinball"), "the ES tests", "combinations"]
        yield (
            f"Cells of {series(models)} have a VaR and no ES. They are ranked by pinball loss and get the VaR "
            f"backtests, but are left out of {series(others, 6)}."
        )


def _unpooled(found: Findings) -> Iterator[str]:
    table, assets = found.pooled, {entry["asset"] for entry in found.info["data"]}
    if len(assets) > 1 and found.best["asset"].nunique() == 1:
        yield f"Nothing is pooled, as only one of the {len(assets):,} assets is scored."
    elif len(table):
        table = table[table["loss"] == found.loss]
        untested = table[~table["target"].isin(table["target"][table["in_mcs"].notna()])]
        if len(untested):
            yield f"There is no pooled confidence set for {series(untested['target'])}, as {no_pooled_set(untested)}."


def _skips(found: Findings) -> Iterator[str]:
    if len(skipped := found.table("skipped")):
        which = f"{count(len(skipped), 'cell')} of {series(skipped['model'])} on {series(skipped['asset'])}"
        reasons = skipped["reason"].value_counts().index
        yield f"Skipped: {which}. The {'commonest ' * (len(reasons) > 1)}reason: {reasons[0].rstrip('.')}."


def _proxies(found: Findings) -> Iterator[str]:
    if found.target != "implied" and len(rough := found.cells[found.cells["proxy"].isin(_PRICE_PROXIES)]):
        reach = " Outcomes, and models of returns alone, do not use it." * (found.target == "var_es")
        yield (
            f"Variance on {series(rough['asset'])} is the {series(rough['proxy'])} proxy, from daily data. "
            f"It is noisier than realized variance from intraday data.{reach}"
        )


def _where(found: Findings, groups: pd.Index | pd.Series) -> str:
    labels = found.groups["label"].loc[list(groups)]
    if len(labels) == len(found.groups):
        return part(len(labels), len(labels), "group")
    return f"{count(len(labels), 'group')} ({'; '.join(labels[:2])}{'; ...' * (len(labels) > 2)})"
