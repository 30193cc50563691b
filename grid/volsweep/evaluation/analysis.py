"""What a test or an exercise on a comparison group promises to the launchers and the outputs."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import pandas as pd

from volsweep.evaluation.group import Group
from volsweep.evaluation.scoring import Scoring
from volsweep.foundation.settings import Settings
from volsweep.models.family import Family


class Inquiry(Settings):
    """Its fields are its options under `evaluate.analyses.<name>` in a study."""

    targets: ClassVar[tuple[str, ...]]
    by_default: ClassVar[bool] = False
    """Whether it runs unless switched off. Such an analysis takes about a millisecond for each cell."""

    def models_named(self) -> tuple[str, ...]:
        """The models that the options name, which the study checks against its grid before any work."""
        return ()

    def check_model(self, model: str, family: Family) -> None:
        """Raise `InputError` if one of `models_named` is of a kind that the analysis cannot take."""


class Analysis(Inquiry):
    """An inquiry into one comparison group."""

    scope: ClassVar[Literal["group", "asset"]] = "group"
    """An analysis of the data alone runs on one group of each asset."""

    @property
    def compiles(self) -> bool:
        """Whether it has a kernel that no model shares, and that takes seconds to `compile`."""
        return False

    def compile(self) -> None:
        """Call that kernel on made-up data."""

    def seconds(self, cells: int) -> float:
        """Rough seconds of one core for a group of `cells` cells. It sizes tasks."""
        return 0.01 if self.by_default else 0.05 + 0.002 * cells

    def parts(self, cells: int) -> int:
        """The number of independent pieces for a group of `cells` cells. Slow work is spread over workers by piece."""
        return 1

    @abstractmethod
    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        """Tables by name, in long form, with plain columns and no index.

        The caller adds the group's key as columns, and joins the tables of all groups and parts. A `cell` column names
        a cell; where a table has one row for each cell, its numbers also become that cell's MLflow metrics. A table
        with a `date` column is written as Parquet, and any other as CSV.
        """


class JointAnalysis(Inquiry):
    """An inquiry into several groups. It runs in a task of its own, on what each group's worker leaves for it."""

    across: ClassVar[tuple[str, ...]]
    """Groups whose keys differ only in these fields go together, where the study has at least two such groups."""

    @abstractmethod
    def evidence(self, group: Group, scoring: Scoring) -> Any:
        """What `conclude` needs of one group, which may have no scored date. It travels, so it should be small."""

    @abstractmethod
    def conclude(self, evidence: Sequence[Any], scoring: Scoring, seed: int) -> dict[str, pd.DataFrame]:
        """Tables by name, as from `Analysis.run`, given the groups' evidence in the study's order.

        The caller adds the fields of the key that the groups share as columns.
        """
