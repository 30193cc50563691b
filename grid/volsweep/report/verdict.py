"""The sweep's answer in plain sentences, by the study's first loss."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from volsweep.evaluation.rivals import SIGNED_LOSSES, change_in_loss
from volsweep.foundation.phrases import count, series
from volsweep.report.choice import Choice
from volsweep.report.deploying import deploy, luck
from volsweep.report.findings import SIGNIFICANCE, Findings
from volsweep.report.risk import backtests, brought
from volsweep.report.wording import Answer, change, loss_title, part
from volsweep.sensitivity import model_records
from volsweep.sensitivity.levels import group_axes
from volsweep.sensitivity.shares import REST

_MANY = 40
"""Among this many comparisons, the extremes say little about the rest."""


def verdict(found: Findings, chosen: Choice | None) -> list[Answer]:
    """The first answer is the page's headline."""
    if not found.models:
        cause = "No group has a date on which all its cells can be scored."
        if found.cells["look_ahead"].all():
            cause = "Every cell looks ahead." if len(found.cells) else "Every cell failed."
        return [Answer("Which model is best?", "Nothing could be ranked", [cause])]
    on_settings = [deploy(found, chosen), luck(found)] if chosen else []
    others = [answer(found) for answer in (_gain, _implied, backtests, _choices)]
    if chosen and chosen.pooled:
        answers = [*on_settings, _leader(found) if len(found.models) > 1 else None, brought(found), *others]
    else:
        answers = [_leader(found), brought(found), *others, *on_settings]
    return [answer for answer in answers if answer]


def _leader(found: Findings) -> Answer:
    records = found.records[found.records["loss"] == found.loss]
    first, loss, groups = records.iloc[0], loss_title(found.loss), len(found.best)
    model, question = first["model"], "Which model is best?"
    if np.isnan(first["rivals_beaten"]):
        sentences = ["No model meets another in any group, so only settings are compared."]
        sentences += _best_settings(found, model)
        if groups == 1:
            best = found.best.iloc[0]
            alone = f"Its mean {loss} is {best['value']:.5g} over {count(best['n'], 'origin')}."
            among = f"The best cell is {found.names[best['cell']]}."
            sentences = [among, alone] if len(found.cells) > 1 else [alone]
        return Answer(question, f"{series(found.models)} had no rival", sentences)

    own = found.cells[(found.cells["model"] == model) & found.cells["rank"].notna()]
    faced = found.cells[found.cells["group"].isin(own["group"]) & found.cells["in_mcs"].notna()]
    rivals = faced[faced["model"] != model].groupby(["model", "group"])["in_mcs"].any().groupby("model").mean()
    close = [name for name in found.models if rivals.get(name, 0) > 0.5]
    wins = f" in {part(first['wins'], first['groups'], 'group')}" * bool(groups > 1)
    sentences = [f"It has the lowest {loss}{wins}"]
    if first["tested"] and groups > 1:
        kept = part(round(first["mcs_share"] * first["tested"]), first["tested"], "group")
        sentences[0] += f" and stays in the {found.level} confidence set in {kept}"
    sentences[0] += "."
    erratic = found.erratic[found.erratic["group"].isin(own["group"])]
    blunted = found.info["scoring"]["mcs"]["statistic"] == "t_max" and 2 * len(erratic) >= first["groups"]
    within = "set" if groups > 1 else f"{found.level} confidence set"
    if close and blunted:
        among = f" in {part(len(erratic), first['groups'], 'group')}" if first["groups"] > 1 else ""
        sentences.append(
            f"An erratic cell ({found.names[erratic['cell'].iloc[0]]}) blunts the confidence set{among}. "
            f"That {series(close)} stay{'s' * (len(close) == 1)} in it does not show an equally good forecast."
        )
    elif close:
        often = " in most groups" if first["groups"] > 1 else ""
        sentences.append(f"The data cannot rule out {series(close)}, also in the {within}{often}.")
    elif len(rivals):
        sentences.append(f"Every rival is outside the {within}{' in at least half of its groups' * (groups > 1)}.")
    sentences += _gaps(found, model, close)
    sentences += _best_settings(found, model)
    most = records.loc[records["wins"].idxmax()]
    if most["wins"] / most["groups"] > first["wins"] / first["groups"]:
        wins = part(most["wins"], most["groups"], "group")
        sentences.append(f"{most['model']} wins more often ({wins}), but beats fewer rivals overall.")
    where = ""
    if first["groups"] < groups:
        rest = found.cells[~found.cells["group"].isin(own["group"])]
        where, second = " where it ran", model_records(rest)["model"].iloc[0]
        others = count(groups - first["groups"], "other group")
        assets = series(rest["asset"])
        sentences.append(f"{model} is absent from {others}, on {assets}; there {second} has the best record.")
    if len(rivals) and not close and first["mcs_share"] >= 0.8:
        return Answer(question, f"{model} is the clear choice{where}", sentences)
    doubt = "does not lead everywhere" if len(rivals) and not close else "rivals are not ruled out"
    doubt = "an erratic cell blunts the test" if close and blunted else doubt
    return Answer(question, f"{model} has the best record{where}, but {doubt}", sentences)


def _gaps(found: Findings, model: str, rivals: list[str]) -> Iterator[str]:
    """Not being ruled out says nothing of how far behind a rival is."""
    if rivals:
        cells = found.cells[found.cells["rank"].notna() & found.cells["model"].isin([model, *rivals[:4]])]
        best = cells.groupby(["group", "model"])["value"].min().unstack()
        own = best[model].to_numpy(float)
        gaps = best.apply(lambda rival: change_in_loss(found.loss, rival.to_numpy(float), own)).median()
        words = [f"{change(gaps[rival], found.loss)} for {rival}" for rival in rivals[:4] if np.isfinite(gaps[rival])]
        if words:
            typically = "typically " * (len(best) > 1)
            yield f"Best cell against best cell, the {loss_title(found.loss)} is {typically}{series(words)}."


def _best_settings(found: Findings, model: str) -> Iterator[str]:
    """On each axis, the level at which the model is typically nearest to its group's best cell."""
    along = found.along
    own = along[
        (along["loss"] == found.loss) & (along["model"] == model) & ~along["axis"].isin(group_axes(found.board))
    ]
    column = "gap" if found.loss in SIGNED_LOSSES else "gap_pct"
    gaps = {axis: rows.set_index("level")[column] for axis, rows in own.groupby("axis", sort=False)}
    if levels := [f"{axis} {gap.idxmin()}" for axis, gap in gaps.items() if gap.nunique() > 1]:
        yield f"Typically, {model} does best with {series(levels)}."


def _gain(found: Findings) -> Answer | None:
    """Of the best model other than the benchmark, over all its cells: its best cell alone would flatter it."""
    ranked = found.cells[found.cells["rank"].notna() & found.cells[found.change].notna()]
    present = set(ranked["model"])
    model = next((name for name in found.models if name != found.benchmark and name in present), None)
    if model is None:
        return None
    rows = ranked[ranked["model"] == model]
    rows = rows.assign(p_value=found.p_values(rows, "benchmark"))
    sentences = [_comparison(found, rows, model, found.benchmark), *_significance(found, rows)]
    if found.models[0] == found.benchmark:
        sentences.append("The benchmark itself has the best record.")
    return Answer(f"What is gained over the benchmark, {found.benchmark}?", _typical(found, rows), sentences)


def _implied(found: Findings) -> Answer | None:
    curves = {pair: found.curve(pair) for pair in found.twins}
    curves = {pair: rows[(rows["loss"] == found.loss) & rows[found.change].notna()] for pair, rows in curves.items()}
    curves = {pair: rows for pair, rows in curves.items() if len(rows)}
    if not curves:
        return None
    rows = pd.concat(curves.values())
    if len(curves) == 1:
        sentences = [_comparison(found, rows, *next(iter(curves)))]
    else:
        medians = {model: curve[found.change].median() for (model, _), curve in curves.items()}
        most, least = min(medians, key=medians.__getitem__), max(medians, key=medians.__getitem__)
        best, worst = (change(medians[model], found.loss) for model in (most, least))
        sentences = [
            _comparison(found, rows, "a model with it", "the same model without"),
            f"{most} does best by it ({best}) and {least} worst ({worst}).",
        ]
    short, by_form = _by_form(found, rows)
    return Answer("What did implied volatility add?", short, [*sentences, *_significance(found, rows), *by_form])


def _by_form(found: Findings, rows: pd.DataFrame) -> tuple[str, list[str]]:
    """A regression on levels bends to a few turbulent days, and can waste a regressor that helps in logs."""
    short, board = _typical(found, rows), found.result.leaderboard
    if found.target != "variance" or "form" not in board:
        return short, []
    forms = rows["cell"].map(board[board["loss"] == found.loss].set_index("cell")["form"])
    medians = rows[found.change].groupby(forms, sort=False).median()
    if medians.min() < 0 < medians.max():
        each = series(f"{change(median, found.loss)} in the {form} form" for form, median in medians.items())
        return "It depends on the form", [f"The {loss_title(found.loss)} is {each}."]
    if len(medians) and "log" not in medians and rows[found.change].median() >= 0:
        return f"No gain in the {series(medians.index, last='or')} form", [
            "The answer depends on the form: the log form often gains where this one does not. To try it, "
            f"set grid.form=[{','.join(medians.index)},log]."
        ]
    return short, []


def _typical(found: Findings, rows: pd.DataFrame) -> str:
    median = rows[found.change].median()
    if median == 0:
        return "No difference"
    return f"{'No gain: ' * bool(median > 0)}{change(median, found.loss)} {loss_title(found.loss)}"


def _comparison(found: Findings, rows: pd.DataFrame, model: str, rival: str) -> str:
    changes, loss = rows[found.change], loss_title(found.loss)
    if not changes.any():
        return f"{model} and {rival} have the same {loss}."
    if len(rows) == 1:
        return f"The {loss} of {model} is {change(changes.iloc[0], found.loss)} than that of {rival}."
    which, tail = ("nine in ten of which", 0.05) if len(rows) >= _MANY else ("which", 0)
    low, high = (change(end, found.loss) for end in changes.quantile([tail, 1 - tail]))
    ahead = part((changes < 0).sum(), len(rows), "comparison")
    return (
        f"That is the median for {model} against {rival}. It is ahead in {ahead}, {which} range from {low} to {high}."
    )


def _significance(found: Findings, rows: pd.DataFrame) -> Iterator[str]:
    tested = rows[rows["p_value"].notna()]
    significant = tested[found.change][tested["p_value"] < SIGNIFICANCE]
    if len(tested) == 1:
        verb = "is" if len(significant) else "is not"
        p = f"= {tested['p_value'].iloc[0]:.3f}".replace("= 0.000", "< 0.001")
        yield f"The difference {verb} significant at {SIGNIFICANCE:.0%} (p {p})."
    elif len(significant):
        better, worse = part((significant < 0).sum(), len(tested), "test"), (significant > 0).sum()
        yield f"At {SIGNIFICANCE:.0%} it is significantly better in {better}, and worse in {worse or 'none'}."
    elif len(tested):
        yield f"No difference is significant at {SIGNIFICANCE:.0%}."


def _choices(found: Findings) -> Answer | None:
    steps = found.steps[found.steps["loss"] == found.loss]
    if steps.empty:
        return None
    axes = steps.groupby("axis", sort=False)[["changed", "decisive"]].mean().sort_values("changed", ascending=False)
    moving, steady = axes.index[axes["changed"] > 0], axes.index[axes["changed"] == 0]
    changed, decisive = steps["changed"].sum(), steps["decisive"].sum()
    sentences = []
    if changed:
        sentences.append(
            f"Moving one choice by one step changes the winner in {part(changed, len(steps), 'case')}, "
            f"{'most often ' * (len(moving) > 1)}with the {moving[0]}. "
            f"A winner leaves the confidence set in {f'{decisive:,}' if decisive else 'none'} of them."
        )
    if len(steady):
        everywhere = (found.records["groups"] == len(found.best)).all()
        among = "" if everywhere else ", among the models that ran on both sides"
        sentences.append(f"No change of {series(steady, last='or')} moves the winner{among}.")
    shares = found.shares[(found.shares["loss"] == found.loss) & (found.shares["axis"] != REST)]
    if len(shares) > 1:
        axis, share = shares.iloc[0][["axis", "share"]]
        sentences.append(f"The {axis} explains the largest share of the variation in relative loss: {share:.0%}.")
    short = "Only among close rivals" if changed else "No"
    if decisive:
        strongest = axes["decisive"].idxmax()
        short = f"Yes, on the {strongest}" if axes["decisive"].max() >= 0.1 else "Rarely"
    elif changed and found.cells["in_mcs"].isna().all():
        short = "Too few dates to say"
    return Answer("Does the winner depend on your choices?", short, sentences)
