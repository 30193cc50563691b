"""The ARFIMA orders and SSA lengths that were left to the first window."""

import pandas as pd

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.scoring import Scoring
from volsweep.models.series.index_model import IndexModel


class Choices(Analysis):
    targets = ("implied",)
    scope = "asset"

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        rows = [
            (cell.name, axis, value)
            for cell, family in zip(group.cells, group.families, strict=True)
            if isinstance(family, IndexModel)
            for axis, value in family.chosen(group.panel, cell).items()
        ]
        return {"choices": pd.DataFrame(rows, columns=["cell", "axis", "value"])}
