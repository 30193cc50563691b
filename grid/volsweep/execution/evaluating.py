"""Score each comparison group as soon as its cells are in the store, and keep the tables there too."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from volsweep.data.panel import Panel
from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Entrant, GroupKey
from volsweep.execution import work
from volsweep.execution.fitting import Fitting
from volsweep.execution.keys import digest
from volsweep.execution.store import Store
from volsweep.execution.tasks import Task, TaskQueue
from volsweep.execution.work import Failure, Tables
from volsweep.foundation.versions import source_digest
from volsweep.models.cell import Cell

SECONDS_PER_CELL = 0.004
SECONDS_PER_PART = 1.0


@dataclass(frozen=True, eq=False)
class Piece:
    """One part of an analysis, or the leaderboard where the analysis is None."""

    name: str
    analysis: Analysis | None
    part: int


@dataclass(eq=False)
class ScoredGroup:
    number: int
    key: GroupKey
    panel: Panel
    cells: list[Cell]
    """Those that failed are left out once the group's fits have ended."""
    first_of_panel: bool
    entrants: list[Entrant] = field(default_factory=list)
    outcomes: dict[Piece, Tables | Failure | None] = field(default_factory=dict)

    def tables(self) -> dict[str, tuple[pd.DataFrame, str]]:
        """Each table, with the scope of the analysis that made it."""
        parts = defaultdict(list)
        for piece, outcome in self.outcomes.items():
            for name, table in outcome.items() if isinstance(outcome, dict) else ():
                parts[name, piece.analysis.scope if piece.analysis else "group"].append(table)
        return {name: (pd.concat(tables, ignore_index=True), scope) for (name, scope), tables in parts.items()}

    def failures(self) -> dict[str, Failure]:
        return {piece.name: outcome for piece, outcome in self.outcomes.items() if isinstance(outcome, Failure)}


class Evaluating:
    def __init__(self, fitting: Fitting, store: Store) -> None:
        self._fitting, self._store, self._study = fitting, store, fitting.plan.study
        self.groups: list[ScoredGroup] = []
        seen: set[Panel] = set()
        for key, cells in fitting.plan.groups().items():
            panel = fitting.plan.panel(cells[0])
            self.groups.append(ScoredGroup(len(self.groups), key, panel, cells, panel not in seen))
            seen.add(panel)
        self._group_of = {cell: group for group in self.groups for cell in group.cells}
        self._unfitted = {group: len(group.cells) for group in self.groups}

    def cost(self, group: ScoredGroup) -> float:
        spread = sum(len(batch) for batch in _batches(self._pieces(group))[1:])
        return SECONDS_PER_CELL * len(group.cells) + SECONDS_PER_PART * spread

    def digest(self) -> str:
        """What tells this sweep's results from any other's."""
        return digest(
            [self._key(self._contents(group), piece) for group in self.groups for piece in self._pieces(group)]
        )

    def start(self, queue: TaskQueue, on_group: Callable[[ScoredGroup], None]) -> None:
        self._queue, self._on_group = queue, on_group

    def on_cell(self, cell: Cell) -> None:
        if (group := self._group_of.get(cell)) is not None:
            self._unfitted[group] -= 1
            if not self._unfitted[group]:
                self._begin(group)

    def _pieces(self, group: ScoredGroup) -> list[Piece]:
        analyses = {name: a for name, a in self._study.analyses.items() if a.scope == "group" or group.first_of_panel}
        parts = [Piece(name, a, part) for name, a in analyses.items() for part in range(a.parts(len(group.cells)))]
        return [Piece("leaderboard", None, 0), *parts]

    def _contents(self, group: ScoredGroup) -> str:
        """Evaluations are cheap to redo, so any change in the code retires them."""
        cells = [(cell.name, self._fitting.recipes[cell]) for cell in group.cells]
        data = self._fitting.shelves[group.panel].digest
        return digest(source_digest(), data, cells, self._study.scoring.model_dump(), self._study.config.seed)

    def _key(self, contents: str, piece: Piece) -> str:
        return digest(contents, piece.name, piece.analysis and piece.analysis.model_dump(), piece.part)

    def _begin(self, group: ScoredGroup) -> None:
        group.cells = [cell for cell in group.cells if cell not in self._fitting.failures]
        pieces, contents = self._pieces(group) if group.cells else [], self._contents(group)
        group.outcomes = {piece: self._store.tables(self._key(contents, piece)) for piece in pieces}
        lacking = [piece for piece in pieces if group.outcomes[piece] is None]
        for position, batch in enumerate(_batches(lacking)):
            done = partial(self._done, group, contents, batch)
            lost = partial(lambda done, count, cause: done([Failure(cause)] * count), done, len(batch))
            cost = 0.5 * SECONDS_PER_PART if position else min(SECONDS_PER_CELL * len(group.cells), 0.9)
            arguments = partial(self._arguments, group, batch)
            if batch:
                self._queue.push(Task(work.evaluate, group.panel, arguments, cost, done, lost, follow_up=True))
        self._end_if_complete(group)

    def _entrants(self, group: ScoredGroup) -> list[Entrant]:
        fitting = self._fitting
        if not group.entrants:
            group.entrants = [Entrant(cell, fitting.plan.family(cell), fitting.forecasts(cell)) for cell in group.cells]
        return group.entrants

    def _arguments(self, group: ScoredGroup, batch: Sequence[Piece]) -> tuple[object, ...]:
        pieces = [(piece.analysis, piece.part) for piece in batch]
        return self._entrants(group), self._study.scoring, self._study.config.seed, pieces

    def _done(
        self, group: ScoredGroup, contents: str, batch: Sequence[Piece], outcomes: Sequence[Tables | Failure]
    ) -> None:
        for piece, outcome in zip(batch, outcomes, strict=True):
            if not isinstance(outcome, Failure):
                self._store.put_tables(self._key(contents, piece), outcome)
            group.outcomes[piece] = outcome
        self._end_if_complete(group)

    def _end_if_complete(self, group: ScoredGroup) -> None:
        if all(outcome is not None for outcome in group.outcomes.values()):
            self._entrants(group)
            self._on_group(group)
            group.entrants, group.outcomes = [], {}


def _batches(pieces: Sequence[Piece]) -> list[list[Piece]]:
    """One task for all that comes in one piece, and then a task for each part of what is split."""
    split = {piece.name for piece in pieces if piece.part}
    return [[piece for piece in pieces if piece.name not in split], *([p] for p in pieces if p.name in split)]
