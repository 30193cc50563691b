"""The driver's side of a block: which tasks it becomes. The driver passes on what tasks leave, and opens none of it."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from volsweep.execution import working
from volsweep.execution.blocks import SECONDS_PER_CELL, TASK_SECONDS, Block, Piece, batched, step_cost
from volsweep.execution.inventory import Inventory
from volsweep.execution.launchers import Flow, Lost, Outcome, Task
from volsweep.execution.orders import Failure, Gathering, Order, Places, Ticket
from volsweep.foundation.errors import SweepError
from volsweep.models.cell import Cell
from volsweep.models.family import Family
from volsweep.storage.locations import Location, read_if_there

Stage = Generator[list[Task], list[Outcome], list[Any]]

_GRAINS_TOGETHER = 3
"""A task may be this much longer than others, to keep together one model's jobs that share their work."""


class Flows:
    def __init__(
        self,
        inventory: Inventory,
        places: Places,
        grain: float,
        gatherings: Sequence[Gathering],
        failures: Mapping[Cell, Failure],
    ) -> None:
        """`failures` is kept up by the caller, from the tasks' accounts."""
        self._inventory, self._plan, self._places, self._grain = inventory, inventory.plan, places, grain
        self._gatherings: dict[int, list[Gathering]] = defaultdict(list)
        for gathering in gatherings:
            for number in gathering.numbers:
                self._gatherings[number].append(gathering)
        self._evidence: dict[str, dict[int, Any]] = defaultdict(dict)
        self._fatal: dict[Cell, Failure] = {}
        self._failures = failures
        self._uncompiled = {name: one for name, one in inventory.terms.analyses.items() if one.compiles}

    def of(self, block: Block) -> Flow:
        """One task, unless the block is spread. Where that task brings down its workers, each cell goes alone."""
        if block.spread or (yield from self._finish([block.tickets], {}, block.cost)):
            pieces = block.pieces if block.spread else _singles(block.pieces)
            held = yield from self._fit(pieces, self._grain * block.spread, self._compiling(block))
            yield from self._score(block, held)
        numbers = [ticket.number for ticket in block.tickets]
        ready = {one.file: one for number in numbers for one in self._gatherings.pop(number, ())}.values()
        yield from self._conclude([one for one in ready if len(self._evidence.get(one.file, ())) == len(one.numbers)])

    def _compiling(self, block: Block) -> list[Task]:
        """One worker compiles for an analysis while others fit. Or all would, once they reach it side by side."""
        names = [name for ticket, at in block.parts for name in self._inventory.steps[ticket.number][at].names]
        due = [self._uncompiled.pop(name) for name in dict.fromkeys(names) if name in self._uncompiled]
        return [Task(working.compile_for, partial(tuple, due))] if due else []

    def _fit(
        self, pieces: Sequence[Piece], grain: float, beside: list[Task]
    ) -> Generator[list[Task], list[Outcome], dict[Cell, Any]]:
        """Members first, and then the combinations that they serve. Gives what the tasks left, by cell."""
        held: dict[Cell, list[Any]] = defaultdict(list)
        by_depth = defaultdict(list)
        for piece in pieces:
            by_depth[max(map(self._depth, piece.cells))].append(piece)
        for _, alike in sorted(by_depth.items()):
            batches = self._batches(alike, grain)
            while batches:
                tasks = [self._fitting_task(batch, held) for batch in batches]
                outcomes, beside = (yield [*beside, *tasks])[len(beside) :], []
                again: list[list[Piece]] = []
                for batch, outcome in zip(batches, outcomes, strict=True):
                    if not isinstance(outcome, Lost):
                        for cell in dict.fromkeys(cell for piece in batch for cell in piece.cells):
                            held[cell] += outcome
                    elif len(singles := _singles(batch)) > 1:
                        again += [[single] for single in singles]
                    else:
                        self._fatal[singles[0].cells[0]] = Failure(outcome.cause)
                batches = again
        return held

    def _batches(self, pieces: Sequence[Piece], grain: float) -> list[list[Piece]]:
        """One batch of each kind goes first, so that workers share out the compiling, and then the long ones."""
        kinds: dict[type[Family], dict[tuple[str, range], list[Piece]]] = defaultdict(lambda: defaultdict(list))
        for piece in pieces:
            kinds[type(self._plan.family(piece.cells[0]))][piece.cells[0].model, piece.span].append(piece)
        ranked = []
        for kind, models in kinds.items():
            most = _GRAINS_TOGETHER * grain * kind.shares_work()
            units = [unit for of_model in models.values() for unit in batched(of_model, lambda p: p.cost, most)]
            costs = [(_cost(batch), batch) for batch in map(_flat, batched(units, _cost, grain))]
            for position, (cost, batch) in enumerate(sorted(costs, key=lambda item: -item[0])):
                ranked.append((position > 0, -cost, batch))
        return [batch for *_, batch in sorted(ranked, key=lambda item: item[:2])]

    def _fitting_task(self, batch: Sequence[Piece], held: Mapping[Cell, list[Any]]) -> Task:
        wanted = [(cell, piece.span) for piece in batch for cell in piece.cells]
        cells = [cell for cell, _ in wanted]
        members = [member for cell in cells for _, member in self._plan.members.get(cell, ())]
        return Task(working.fit, lambda: (self._order(cells), wanted), _cost(batch), _left(held, members), leaves=1)

    def _score(self, block: Block, held: Mapping[Cell, list[Any]]) -> Flow:
        def analysing(ticket: Ticket, position: int) -> Task:
            needs = _left(held, ticket.cells)
            return Task(
                working.analyse,
                lambda: (self._order(ticket.cells), ticket, position),
                step_cost(self._inventory, ticket, position),
                needs,
                1,
            )

        lost: dict[tuple[int, int], Failure] = {}
        tables: dict[int, list[Any]] = defaultdict(list)
        parts = sorted(block.parts, key=lambda part: -step_cost(self._inventory, *part))
        outcomes = yield [analysing(*part) for part in parts]
        for (ticket, position), outcome in zip(parts, outcomes, strict=True):
            if isinstance(outcome, Lost):
                lost[ticket.number, position] = Failure(outcome.cause)
            else:
                tables[ticket.number] += outcome
        left = {ticket.number: _left(held, ticket.cells) + tables[ticket.number] for ticket in block.tickets}
        chunks = list(batched(block.tickets, _writing_cost, TASK_SECONDS[0] * block.spread))
        if crashed := (yield from self._finish(chunks, left, lost=lost)):
            lost |= {(ticket.number, 0): Failure(cause) for tickets, cause in crashed for ticket in tickets}
            for tickets, cause in (yield from self._finish([tickets for tickets, _ in crashed], left, lost=lost)):
                raise SweepError(f"the results of {tickets[0].key.asset} could not be written: {cause}.")

    def _finish(
        self,
        chunks: Sequence[list[Ticket]],
        left: Mapping[int, list[Any]],
        cost: float | None = None,
        lost: Mapping[tuple[int, int], Failure] | None = None,
    ) -> Stage:
        """Gives the chunks whose tasks were lost, each with the cause."""

        def task(tickets: list[Ticket], asked: list[tuple[int, Gathering]]) -> Task:
            def arguments() -> tuple[Any, ...]:
                order = self._order([cell for ticket in tickets for cell in ticket.cells], tickets)
                return order, tickets, [(number, one.name) for number, one in asked], lost or {}

            needs = _left(left, [ticket.number for ticket in tickets])
            seconds = cost or sum(map(_writing_cost, tickets))
            return Task(working.finish, arguments, seconds, needs, leaves=len(asked))

        wanted = [[(t.number, one) for t in tickets for one in self._gatherings[t.number]] for tickets in chunks]
        outcomes = yield list(map(task, chunks, wanted))
        crashed = []
        for tickets, asked, outcome in zip(chunks, wanted, outcomes, strict=True):
            if isinstance(outcome, Lost):
                crashed.append((tickets, outcome.cause))
            else:
                for (number, gathering), evidence in zip(asked, outcome, strict=True):
                    self._evidence[gathering.file][number] = evidence
        return crashed

    def _conclude(self, gatherings: Sequence[Gathering]) -> Flow:
        def task(gathering: Gathering, failure: Failure | None = None) -> Task:
            cells = (cell for number in gathering.numbers for cell in self._inventory.tickets[number].cells)
            keep = not self._failures or not any(cell in self._failures for cell in cells)
            arguments = (self._inventory.terms, self._places, gathering, keep, *filter(None, [failure]))
            evidence = [left for _, left in sorted(self._evidence.pop(gathering.file, {}).items())]
            return Task(working.conclude, partial(tuple, arguments), needs=evidence)

        outcomes = zip(gatherings, (yield list(map(task, gatherings))), strict=True)
        yield [task(gathering, Failure(one.cause)) for gathering, one in outcomes if isinstance(one, Lost)]

    def _depth(self, cell: Cell) -> int:
        return max((1 + self._depth(member) for _, member in self._plan.members.get(cell, ())), default=0)

    def _order(self, wanted: Sequence[Cell], tickets: Sequence[Ticket] = ()) -> Order:
        inventory, plan, store = self._inventory, self._plan, self._places.store.folder
        cells, panel = inventory.with_members(wanted), plan.panel(wanted[0])
        families = {cell.model: plan.family(cell) for cell in {cell.model: cell for cell in cells}.values()}
        stored = {cell: inventory.parts[cell] for cell in cells if cell in inventory.parts}
        brought: dict[Location, bytes] = {}
        if plan.study.config.launcher.kind == "cluster" and isinstance(store, Path):
            files = {part.file for parts in stored.values() for part in parts}
            files |= {step.file for ticket in tickets for step in inventory.steps[ticket.number]}
            brought = {store / file: content for file in files if (content := read_if_there(store / file)) is not None}
        return Order(
            terms=inventory.terms,
            places=self._places,
            panel=panel,
            peers=plan.peers(panel) if any(family.pools for family in families.values()) else (),
            shelf=inventory.shelves[panel].folder,
            families=families,
            members={cell: plan.members[cell] for cell in cells if cell in plan.members},
            recipes={cell: inventory.recipes[cell] for cell in cells},
            stored=stored,
            failures={cell: self._fatal[cell] for cell in cells if cell in self._fatal} if self._fatal else {},
            brought=brought,
        )


def _cost(pieces: Iterable[Piece]) -> float:
    return sum(piece.cost for piece in pieces)


def _flat(units: Iterable[list[Piece]]) -> list[Piece]:
    return [piece for unit in units for piece in unit]


def _writing_cost(ticket: Ticket) -> float:
    return SECONDS_PER_CELL * len(ticket.cells)


def _singles(pieces: Iterable[Piece]) -> list[Piece]:
    return [Piece((cell,), piece.span, piece.cost / len(piece.cells)) for piece in pieces for cell in piece.cells]


def _left(held: Mapping[Any, list[Any]], keys: Iterable[Any]) -> list[Any]:
    return list({id(one): one for key in keys for one in held.get(key, ())}.values())
