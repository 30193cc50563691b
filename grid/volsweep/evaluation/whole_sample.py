"""Analyses that fit some of the grid's models once, to the whole sample."""

from collections.abc import Hashable
from typing import ClassVar

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.scoring import Names
from volsweep.foundation.errors import InputError
from volsweep.models.family import Family

_WINDOW_AXES = ("window", "scheme", "refit_every", "weight_window", "insanity_filter", "guard", "plausibility")
"""These mean nothing to a fit on the whole sample."""


class WholeSample(Analysis):
    families: ClassVar[tuple[type[Family], ...]]
    """Those that have such a fit."""
    refusal: ClassVar[str]
    """What the user reads about a `{model}` of any other."""

    models: Names = ()
    """Every model of the grid that has such a fit, where none is named."""

    def models_named(self) -> tuple[str, ...]:
        return self.models

    def check_model(self, model: str, family: Family) -> None:
        if not isinstance(family, self.families):
            raise InputError(f"{self.refusal.format(model=model)}, or leave the key out.")

    def alike(self, group: Group) -> list[list[int]]:
        """The rows of the cells to report, gathered by the fit that they share."""
        alike: dict[Hashable, list[int]] = {}
        for row, (cell, family) in enumerate(zip(group.cells, group.families, strict=True)):
            if cell.model in self.models if self.models else isinstance(family, self.families):
                self.check_model(cell.model, family)
                alike.setdefault((cell.model, cell.without(*_WINDOW_AXES)), []).append(row)
        return list(alike.values())
