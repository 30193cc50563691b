"""What a sweep asks for, beside what the store already has."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from volsweep.data.panel import Panel
from volsweep.evaluation.analysis import Analysis, JointAnalysis
from volsweep.execution.orders import Gathering, Step, Terms, Ticket
from volsweep.foundation.versions import source_digest
from volsweep.models.cell import Cell
from volsweep.outputs.columns import Columns
from volsweep.storage.keys import digest
from volsweep.storage.locations import files_in
from volsweep.storage.store import EVALUATIONS, Part, Shelf, Store, evaluation_file
from volsweep.study.plan import Plan
from volsweep.study.recipes import recipes


class Inventory:
    def __init__(self, plan: Plan, store: Store) -> None:
        self.plan, self.store = plan, store
        self.shelves = {panel: Shelf(store, panel) for panel in plan.panels.values()}
        self.recipes = recipes(plan, {panel: shelf.digest for panel, shelf in self.shelves.items()})
        self.tickets: list[Ticket] = []
        seen: set[Panel] = set()
        for number, (key, cells) in enumerate(plan.groups().items()):
            self.tickets.append(Ticket(number, key, cells, plan.panel(cells[0]) not in seen))
            seen.add(plan.panel(cells[0]))
        self.terms = _terms(plan, self.tickets)
        self.steps: list[list[Step]] = [
            self.terms.steps(ticket, self.shelf(ticket.cells[0]).digest, self.recipes) for ticket in self.tickets
        ]
        self.gatherings = list(self._gatherings())
        self.parts: dict[Cell, list[Part]] = defaultdict(list)
        """Where the store has each cell, or some of it."""
        self.first_days: dict[Cell, int] = {}
        """For each cell that the store lacks, the first origin that it has not from an earlier version of the data."""
        for cell in plan.origins:
            self._look_up(cell)

    def shelf(self, cell: Cell) -> Shelf:
        return self.shelves[self.plan.panel(cell)]

    def digest(self) -> str:
        """What tells this sweep's results from any other's."""
        return digest([steps[0].file for steps in self.steps], self.terms.every_fit)

    @cached_property
    def evaluations(self) -> set[str]:
        """The files of evaluations that the store has."""
        return {f"{EVALUATIONS}/{name}" for name in files_in(self.store.root / EVALUATIONS)}

    def is_complete(self) -> bool:
        """Whether the store has every cell, and every group's tables."""
        stored = not any(cell in self.first_days for cell in self.plan.cells)
        return stored and all(step.file in self.evaluations for steps in self.steps for step in steps)

    def data(self) -> list[dict[str, Any]]:
        return [
            {"asset": asset, "interval": interval, "hash": self.shelves[panel].digest}
            for (asset, interval), panel in self.plan.panels.items()
        ]

    def has_piece(self, cell: Cell, span: range) -> bool:
        """Whether an interrupted sweep stored this span of the cell. If so, it is among the cell's `parts` from now."""
        if part := self.shelf(cell).part(self.recipes[cell], span, self.terms.every_fit):
            self.parts[cell].append(part)
        return part is not None

    def with_members(self, cells: Iterable[Cell]) -> list[Cell]:
        """Members come before their combinations."""
        found: dict[Cell, None] = {}
        for cell in cells:
            if cell in self.plan.members:
                found |= dict.fromkeys(self.with_members(member for _, member in self.plan.members[cell]))
            found[cell] = None
        return list(found)

    def _look_up(self, cell: Cell) -> None:
        panel, recipe, every_fit = self.plan.panel(cell), self.recipes[cell], self.terms.every_fit
        shelf = self.shelves[panel]
        if part := shelf.part(recipe, range(len(panel)), every_fit):
            self.parts[cell].append(part)
        elif (part := shelf.inherited(recipe, every_fit)) and self._extendable(cell):
            self.parts[cell].append(part)
            self.first_days[cell] = part.span.stop
        else:
            self.first_days[cell] = 0

    def _extendable(self, cell: Cell) -> bool:
        family = self.plan.family(cell)
        causal = family.causal and not family.looks_ahead(cell)
        return causal and all(self._extendable(member) for _, member in self.plan.members.get(cell, ()))

    def _gatherings(self) -> Iterable[Gathering]:
        for name, analysis in self.terms.joint_analyses.items():
            fields = [field for field in self.terms.columns.key_fields if field not in analysis.across]
            together = defaultdict(list)
            for ticket in self.tickets:
                together[tuple(getattr(ticket.key, field) for field in fields)].append(ticket.number)
            for values, numbers in together.items():
                if len(numbers) > 1:
                    file = evaluation_file(digest(name, [self.steps[number][0].file for number in numbers]))
                    yield Gathering(name, dict(zip(fields, values, strict=True)), numbers, file)


def _terms(plan: Plan, tickets: list[Ticket]) -> Terms:
    study, config = plan.study, plan.study.config
    options = {name: analysis.model_dump() for name, analysis in study.analyses.items()}
    return Terms(
        scoring=study.scoring,
        analyses={name: one for name, one in study.analyses.items() if isinstance(one, Analysis)},
        joint_analyses={name: one for name, one in study.analyses.items() if isinstance(one, JointAnalysis)},
        seed=config.seed,
        device=config.device.kind,
        every_fit=config.parameters == "all",
        columns=Columns.of(plan.cells, [ticket.key for ticket in tickets]),
        basis=digest(source_digest(), study.scoring.model_dump(), options, config.seed),
    )
