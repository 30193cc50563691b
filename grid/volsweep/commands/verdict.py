"""The pooled ranking and the verdict, for a terminal."""

import shlex
import textwrap
from collections.abc import Iterator
from typing import Any

from volsweep.commands.standings import MOST_LINES, shown, shown_change
from volsweep.commands.text import aligned, section
from volsweep.foundation.phrases import count
from volsweep.outputs.folder import DEPLOY
from volsweep.report.choice import choice
from volsweep.report.deploying import deploy, luck
from volsweep.report.findings import Findings
from volsweep.report.risk import brought
from volsweep.sensitivity.differences import change_column

_MOST_TARGETS_IN_FULL = 3
_MOST_SETTINGS = 10
_WIDTH = 118
_TABLE = "tables/pooled.csv"


def pooled_standings(found: Findings) -> Iterator[str]:
    """Each target's leading settings while the targets are few, and otherwise its best. Copies are left out."""
    if (table := found.pooled).empty:
        return
    table = table[(table["loss"] == found.loss) & table["same_as"].isna() & table["value"].notna()]
    if table["name"].nunique() < 2:
        return
    targets = table.groupby("target", sort=False)
    header = ["setting", "assets", f"pooled {found.loss}", "vs base"]
    if targets.ngroups > _MOST_TARGETS_IN_FULL:
        lines = []
        for target, rows in list(targets)[:MOST_LINES]:
            best = rows.sort_values(["rank", "value"]).iloc[0]
            kept = f"{rows['in_mcs'].sum()} of {rows['in_mcs'].count()}" if rows["in_mcs"].count() else best["status"]
            lines.append([target, *_numbers(dict(best)), kept])
        text = aligned([["target", *header, f"in {found.level} MCS"], *lines], right=[2, 3, 4, 5])
        yield from section("Pooled over the assets", text + [""] * (targets.ngroups - len(lines)), len(text), _TABLE)
        yield f"  vs base: against one setting for each target, such as {table['base'].iloc[0]}"
        return
    for target, rows in targets:
        lines = [
            [shown(row["rank"]), *_numbers(row), shown(row["mcs_p"], ".3f")]
            + [row["status"] if row["status"] != "ok" else "yes" if row["in_mcs"] else "no"]
            for row in rows.sort_values(["rank", "value"])[:_MOST_SETTINGS].to_dict("records")
        ]
        text = aligned([["rank", *header, "MCS p", f"in {found.level} MCS"], *lines], right=[0, 2, 3, 4, 5])
        title = f"Pooled over {count(rows['assets'].max(), 'asset')}, {target}"
        yield from section(title, text + [""] * (len(rows) - len(lines)), len(text), _TABLE)
        yield f"  vs base: against {rows['base'].iloc[0]}"


def _numbers(row: dict[Any, Any]) -> list[object]:
    change = shown_change(row[change_column(row["loss"])], row["loss"])
    return [row["setting"], row["assets"], shown(row["value"], "#.4g"), change]


def answers(found: Findings, program: str) -> Iterator[str]:
    if light := brought(found):
        yield from ("", f"{light.question} {light.short}.", *(f"  {sentence}" for sentence in light.sentences))
    if chosen := choice(found):
        yield from ("", f"Setting to deploy: {chosen.name}")
        for answer in filter(None, (deploy(found, chosen), luck(found))):
            words = " ".join(sentence for sentence in answer.sentences if DEPLOY not in sentence)
            yield from (f"  {line}" for line in textwrap.wrap(words, _WIDTH))
        yield f"  Its live forecasts alone: {program} run {shlex.quote(found.files.location(DEPLOY))}"
