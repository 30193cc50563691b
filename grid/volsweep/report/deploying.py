"""The verdict on settings: which one to deploy, and how much of its lead is luck."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from volsweep.evaluation.rivals import SIGNED_LOSSES, change_in_loss
from volsweep.foundation.phrases import count, series
from volsweep.outputs.folder import DEPLOY
from volsweep.report.choice import Choice
from volsweep.report.findings import Findings
from volsweep.report.wording import Answer, change, loss_title, part, point

WHEN = ("hindsight", "followed")

_TIED_POINTS = 0.5
_REASONS = {"too_few_dates": "there are too few dates", "too_few_assets": "too few assets are scored"}


def deploy(found: Findings, chosen: Choice) -> Answer:
    rows, loss, noun = chosen.rows, loss_title(found.loss), "target" if chosen.pooled else "group"
    tested = rows["in_mcs"].dropna().astype(bool)
    opening = f"Pooled over {count(rows['assets'].max(), 'asset')}, it" if chosen.pooled else "It"
    everywhere = " everywhere" * (len(found.groups) > 1)
    among = "" if chosen.unrivalled else f", among the settings that can be deployed{everywhere}"
    where = f" in {part(chosen.first, len(rows), noun)}" if len(rows) > 1 else ""
    standing = f"has the lowest {loss}{where}{among}"
    if chosen.first < len(rows):
        standing = f"is on average the nearest to the lowest {loss}{among}, and is first{where}"
    sentences = [f"{opening} {standing}."]
    if len(rows) > 1 and len(tested):
        sentences.append(f"It stays in the {found.level} confidence set in {part(tested.sum(), len(tested), noun)}.")
    if chosen.pooled:
        table = found.pooled[found.pooled["loss"] == found.loss]
        sentences += [*_pooled_set(found, table), *_copies(table, chosen), *_local_leader(found, table, chosen)]
    if found.study:
        sentences.append(f"The study {DEPLOY}, in the output folder, produces only its live forecasts.")
    return Answer("Which setting should be deployed?", f"Deploy {chosen.name}", sentences)


def _pooled_set(found: Findings, table: pd.DataFrame) -> Iterator[str]:
    tested = table[table["same_as"].isna() & table["in_mcs"].notna()]
    if tested.empty:
        yield f"There is no pooled confidence set, as {no_pooled_set(table)}."
        return
    inside = tested[tested["in_mcs"].astype(bool)]
    size, distinct = (round(rows.groupby("target").size().median()) for rows in (inside, tested))
    kept = inside.groupby(["target", "assets"])["value"]
    typically, share = "typically " * (tested["target"].nunique() > 1), part(size, distinct, "distinct setting")
    spreads = pd.Series(change_in_loss(found.loss, kept.max().to_numpy(), kept.min().to_numpy()), kept.size().index)
    spread = spreads.groupby("target").max().median()
    behind = f"{loss_title(found.loss)} {change(spread, found.loss)}"
    worst = f"; the worst of them has {behind} than the best" if spread > 0 else ""
    yield f"The pooled {found.level} set {typically}keeps {share}{worst}."


def no_pooled_set(table: pd.DataFrame) -> str:
    return series([words for status, words in _REASONS.items() if (table["status"] == status).any()]) or "none competes"


def _copies(table: pd.DataFrame, chosen: Choice) -> Iterator[str]:
    if len(copies := table[table["same_as"].notna()]):
        own = copies["name"][copies["same_as"].isin(chosen.rows["setting"])].nunique()
        among = f", {own:,} of them the same as this one" if own else ""
        yield f"Settings with identical forecasts count once: {copies['name'].nunique():,} repeat another{among}."


def _local_leader(found: Findings, table: pd.DataFrame, chosen: Choice) -> Iterator[str]:
    """The best setting that some assets lack, if it leads where it runs."""
    rows = table.merge(chosen.rows[["target", "assets", "value"]], on="target", suffixes=("", "_chosen"))
    rows = rows[(rows["assets"] < rows["assets_chosen"]) & rows["value"].notna()]
    gaps = pd.Series(change_in_loss(found.loss, rows["value"].to_numpy(), rows["value_chosen"].to_numpy()), rows.index)
    if len(medians := gaps.groupby(rows["name"], sort=False).median()) and medians.min() < 0:
        assets = rows["assets"][rows["name"] == medians.idxmin()].max()
        yield (
            f"One setting that runs on only {count(assets, 'asset')} does better there: {medians.idxmin()}, "
            f"with {loss_title(found.loss)} {change(medians.min(), found.loss)}."
        )


def leads(found: Findings) -> pd.DataFrame:
    """By way of choosing: medians over the targets of the changes in hindsight and as followed, and of winners."""
    table = found.table("pooled_selection")
    if table.empty and len(table := found.table("selection")):
        table = table.assign(choosing="by_asset", winners=1)
    if table.empty:
        return table
    base = table["base_value"].to_numpy(float)
    changes = {when: change_in_loss(found.loss, table[f"{when}_value"].to_numpy(float), base) for when in WHEN}
    return table.assign(**changes).groupby("choosing")[[*WHEN, "winners"]].median().dropna()


def luck(found: Findings) -> Answer | None:
    if (ways := leads(found)).empty:
        return None
    pooled, loss = "all_assets" in ways.index, loss_title(found.loss)
    table = found.table("pooled_selection" if pooled else "selection")
    several = len(table) > len(ways)
    base = table["base"].iloc[0]
    base = found.pooled["name"][found.pooled["setting"] == base].iloc[0] if pooled else found.names.get(base, base)
    hindsight, followed, _ = ways.loc["all_assets" if pooled else "by_asset"]
    said = partial(change, loss=found.loss)
    winner = "the one best setting for all assets" if pooled else "a group's winner" if several else "the winner"
    lead = f"Against not searching ({base}), {winner} {'typically ' * several}has {loss} {said(hindsight)}"
    if hindsight == 0:
        lead = f"No setting {'typically ' * several}has a lower {loss} than not searching ({base}), even"
    outcome = "left it unchanged" if followed == 0 else f"made it {said(followed)}"
    sentences = [
        f"{lead} in hindsight. Following the leader so far, from completed targets only, would have {outcome}."
    ]
    if pooled:
        own_hindsight, own_followed, winners = ways.loc["by_asset"]
        advice = "one choice for all did better" if followed < own_followed else "choosing by asset did better"
        if abs(followed - own_followed) < _TIED_POINTS * point(found.loss):
            advice = "the two ways did about as well"
        sentences.append(
            f"Each asset's own winner ({count(round(winners), 'distinct setting')}) has it {said(own_hindsight)} in "
            f"hindsight, and {said(own_followed)} when followed: {advice}."
        )
    short = f"{said(hindsight) if hindsight else 'no lead'} in hindsight, {said(followed)} when followed"
    short = f"{loss} {short}" if found.loss in SIGNED_LOSSES and hindsight else short.capitalize()
    return Answer("How much of the winner's lead is luck?", short, sentences)
