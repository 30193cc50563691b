"""The page's figures: of each kind, as many views as its share of the page's size allows."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from volsweep.report.charts import sweep
from volsweep.report.charts.group import GroupCharts
from volsweep.report.charts.pooled import settings_by_asset
from volsweep.report.charts.style import Figure
from volsweep.report.embedding import Arrays
from volsweep.report.findings import Findings

GROUP_KINDS = {
    "forecasts": "Cell",
    "cumulative_losses": "Loss",
    "murphy": "Pair",
    "hedging": "",
    "weights": "Cell",
    "parameters": "Cell",
    "long_short": "",
    "straddle": "",
}
"""The methods of `GroupCharts`, each with the word for what tells its views apart."""

_MOST_GROUPS = 12
_MOST_TARGETS = 24

_View = tuple[str, dict[str, str], Figure | None]


class Panels(NamedTuple):
    views: dict[str, list[dict[str, Any]]]
    """By kind: each view's `figure`, and the `choices` that lead to it."""
    arrays: Arrays
    groups: int
    """How many groups have figures."""


def panels(found: Findings) -> Panels:
    views: dict[str, list[dict[str, Any]]] = defaultdict(list)
    arrays, drawn = Arrays(), set()
    for steps, most in ((_pooled, 250_000), (_overview, 300_000), (_curves, 400_000), (_groups, 1_000_000)):
        limit = arrays.size + most  # a part takes no further step once it has this many bytes
        for step in steps(found):
            for kind, choices, figure in step:
                if figure:
                    views[kind].append({"choices": choices, "figure": arrays.packed(figure)})
                    drawn.add(choices.get("Group"))
            if arrays.size > limit:
                break
    return Panels(dict(views), arrays, len(drawn - {None}))


def _pooled(found: Findings) -> Iterator[list[_View]]:
    for loss in found.losses:
        for target, figure in islice(settings_by_asset(found, loss), _MOST_TARGETS):
            yield [("settings_by_asset", {"Target": target, "Loss": loss}, figure)]


def _overview(found: Findings) -> Iterator[list[_View]]:
    for loss in found.losses if found.models else ():
        maps, lines = sweep.confidence_sets(found, loss), sweep.along_axes(found, loss)
        strongest_first = [*found.shares["axis"][found.shares["loss"] == found.loss], *lines]
        yield [
            *(("confidence_sets", {"Columns": by, "Loss": loss}, figure) for by, figure in maps.items()),
            *(("along", {"Along": by, "Loss": loss}, lines[by]) for by in sorted(lines, key=strongest_first.index)),
            ("explained", {"Loss": loss}, sweep.explained(found, loss)),
        ]


def _curves(found: Findings) -> Iterator[list[_View]]:
    if not found.pairs:
        return
    curves = sweep.Curves(found)
    for pair in found.pairs:
        models = " against ".join(pair)
        yield [("curve", {"Models": models, "Loss": loss}, curves.figure(pair, loss)) for loss in found.losses]


def _groups(found: Findings) -> Iterator[list[_View]]:
    for group in _spread(found)[:_MOST_GROUPS]:
        charts, label = GroupCharts(found, group), found.groups["label"][group]
        yield [
            (kind, {"Group": label} | ({word: view} if view else {}), figure)
            for kind, word in GROUP_KINDS.items()
            for view, figure in getattr(charts, kind)()
        ]


def _spread(found: Findings) -> list[int]:
    """Scored groups first. Where not all may fit, each asset gets a turn before any gets a second."""
    groups = found.groups[found.groups.index.isin(found.cells["group"])]
    turn = groups.groupby("asset").cumcount() if len(groups) > 6 else 0
    order = pd.DataFrame({"unscored": groups["n"] == 0, "turn": turn, "number": groups.index})
    return [int(group) for group in order.sort_values(list(order)).index]
