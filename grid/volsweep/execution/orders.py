"""What the driver gives a worker, and what it gets back."""

import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from volsweep.data.panel import Panel
from volsweep.devices.opening import shrinking_batches
from volsweep.evaluation.analysis import Analysis, JointAnalysis
from volsweep.evaluation.group import GroupKey
from volsweep.evaluation.scoring import Scoring
from volsweep.foundation.errors import InputError
from volsweep.models.cell import Cell
from volsweep.models.family import Family
from volsweep.outputs.columns import Columns
from volsweep.storage.access import Site
from volsweep.storage.keys import digest
from volsweep.storage.locations import Location
from volsweep.storage.store import Part, evaluation_file

T = TypeVar("T")
Tables = dict[str, pd.DataFrame]

LEADERBOARD = "leaderboard"


class Failure(NamedTuple):
    cause: str
    trace: str = ""


def attempt(function: Callable[..., T], *arguments: Any) -> T | Failure:
    try:
        return shrinking_batches(function, *arguments)
    except InputError as error:
        return Failure(str(error))
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
        return Failure(cause, traceback.format_exc())


class Ticket(NamedTuple):
    """A comparison group, before any of it is fitted."""

    number: int
    key: GroupKey
    cells: list[Cell]
    first_of_panel: bool


class Gathering(NamedTuple):
    """The groups that one joint analysis takes together."""

    name: str
    key: Mapping[str, Any]
    numbers: list[int]
    file: str


class Step(NamedTuple):
    """Some of a group's evaluation, with the store's file for its tables."""

    file: str
    names: tuple[str, ...]
    part: int = 0


@dataclass(frozen=True)
class Terms:
    """How a sweep's cells are fitted, scored and written."""

    scoring: Scoring
    analyses: Mapping[str, Analysis]
    joint_analyses: Mapping[str, JointAnalysis]
    seed: int
    device: str
    every_fit: bool
    """Whether the parameters of all fits are kept, and not just the newest."""
    columns: Columns
    basis: str
    """A digest of the code, scoring, analyses and seed. Evaluations are cheap, so any change retires them."""

    def steps(self, ticket: Ticket, data: str, recipes: Mapping[Cell, str]) -> list[Step]:
        """First the leaderboard with all that comes in one piece, and then each part of what is split."""
        contents = digest(self.basis, data, [(cell.name, recipes[cell]) for cell in ticket.cells])
        applying = {name: a for name, a in self.analyses.items() if a.scope == "group" or ticket.first_of_panel}
        parts = {name: analysis.parts(len(ticket.cells)) for name, analysis in applying.items()}
        steps = [((LEADERBOARD, *(name for name in parts if parts[name] == 1)), 0)]
        steps += [((name,), part) for name in parts if parts[name] > 1 for part in range(parts[name])]
        return [Step(evaluation_file(digest(contents, *step)), *step) for step in steps]


class Places(NamedTuple):
    store: Site
    draft: Site
    children: str
    """Which cells become child runs in MLflow: `all`, `best` or `none`."""


@dataclass(frozen=True)
class Order:
    """All that a worker needs to have the forecasts of some cells of one panel, and of the members under them."""

    terms: Terms
    places: Places
    panel: Panel
    peers: Sequence[Panel]
    shelf: str
    """The panel's folder in the store, which ends in its digest."""
    families: Mapping[str, Family]
    members: Mapping[Cell, Sequence[tuple[str, Cell]]]
    recipes: Mapping[Cell, str]
    stored: Mapping[Cell, Sequence[Part]]
    failures: Mapping[Cell, Failure]
    """The cells that have brought down their workers."""
    brought: Mapping[Location, bytes]
    """The files of `stored` and of evaluations, for a worker that may not reach the store."""

    def steps(self, ticket: Ticket) -> list[Step]:
        return self.terms.steps(ticket, self.shelf.rpartition("/")[2], self.recipes)


@dataclass
class Account:
    """What a task did. It holds no forecast, but for the files that the worker could not write itself."""

    origins_fitted: int = 0
    refitted: Collection[Cell] = ()
    """The cells whose stored forecasts were damaged or gone."""
    failures: dict[Cell, Failure] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    """The store's files that were read or written."""
    damaged: set[str] = field(default_factory=set)
    carried: Mapping[Location, bytes] = field(default_factory=dict)
    cells: int = 0
    """The number of cells that are scored and written."""
    tables: Tables = field(default_factory=dict)
    """Undated tables, with the number of each row's group."""
    bundles: list[Location] = field(default_factory=list)
    """Files of child runs, for the process that writes to MLflow."""
