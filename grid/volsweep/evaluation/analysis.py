"""What a test or an exercise on a comparison group promises to the launchers and the outputs."""

from abc import abstractmethod
from typing import ClassVar, Literal

import pandas as pd

from volsweep.evaluation.group import Group
from volsweep.evaluation.scoring import Scoring
from volsweep.models.family import Family
from volsweep.settings import Settings


class Analysis(Settings):
    """Its fields are its options under `evaluate.analyses.<name>` in a study."""

    targets: ClassVar[tuple[str, ...]]
    by_default: ClassVar[bool] = False
    """Whether it runs unless switched off. Such an analysis takes about a millisecond for each cell."""
    scope: ClassVar[Literal["group", "asset"]] = "group"
    """An analysis of the data alone runs on one group of each asset."""

    def models_named(self) -> tuple[str, ...]:
        """The models that the options name, which the study checks against its grid before any work."""
        return ()

    def check_model(self, model: str, family: Family) -> None:
        """Raise `InputError` if one of `models_named` is of a kind that the analysis cannot take."""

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
