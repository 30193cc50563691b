"""Bring each cell of a plan into the store, fitting only the origins that it lacks."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from math import ceil
from typing import NamedTuple

from volsweep.data.panel import Panel
from volsweep.execution import work
from volsweep.execution.keys import recipes
from volsweep.execution.store import Shelf, Store
from volsweep.execution.tasks import Task, TaskQueue
from volsweep.execution.work import Failure, Order
from volsweep.foundation.errors import SweepError
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Member
from volsweep.study.plan import Plan

BATCH_SECONDS = 0.4
"""Short jobs travel together up to this cost, so that the driver's time for each task does not show."""
BATCH_CELLS = 64
PIECE_SECONDS = 15.0
"""A longer job is split by origin. The split ignores the number of workers, which must not change the answer."""
_CELL_OVERHEAD = 0.002


class Piece(NamedTuple):
    """The cells that share a fit, on a span of origins."""

    cells: tuple[Cell, ...]
    span: range
    cost: float


class Fitting:
    def __init__(self, plan: Plan, store: Store) -> None:
        self.plan = plan
        self.recipes = recipes(plan)
        self.shelves = {panel: Shelf(store, panel) for panel in plan.panels.values()}
        self.failures: dict[Cell, Failure] = {}
        self.stored: set[Cell] = set()
        """The cells that the store held in full before this sweep."""
        self.extended: set[Cell] = set()
        """The cells of which it held the first origins, from an earlier version of the data."""
        self.origins_fitted = 0
        self._first_day: dict[Cell, int] = {}
        for cell in plan.origins:
            self._look_up(cell)
        self.pieces = list(self._pieces())
        self._spans: dict[Cell, list[range]] = defaultdict(list)
        for piece in self.pieces:
            for cell in piece.cells:
                self._spans[cell].append(piece.span)
        self._parts: dict[Cell, dict[range, Forecasts]] = defaultdict(dict)
        self._dependents: dict[Cell, list[Piece]] = defaultdict(list)
        self._waiting: Counter[Piece] = Counter()

    def shelf(self, cell: Cell) -> Shelf:
        return self.shelves[self.plan.panel(cell)]

    def forecasts(self, cell: Cell) -> Forecasts:
        forecasts = self.shelf(cell).get(self.recipes[cell])
        if forecasts is None:
            path = self.shelf(cell).path(self.recipes[cell])
            raise SweepError(f"{path} was removed or damaged while the sweep ran. Run the same command to refit it.")
        return forecasts

    def _look_up(self, cell: Cell) -> None:
        shelf, recipe = self.shelf(cell), self.recipes[cell]
        if shelf.get(recipe) is not None:
            self.stored.add(cell)
            return
        inherited = shelf.inherited(recipe) if self._extendable(cell) else None
        self._first_day[cell] = inherited[0] if inherited and len(inherited[1]) else 0
        if self._first_day[cell]:
            self.extended.add(cell)

    def _extendable(self, cell: Cell) -> bool:
        family = self.plan.family(cell)
        causal = family.causal and not family.looks_ahead(cell)
        return causal and all(self._extendable(member) for _, member in self.plan.members.get(cell, ()))

    def _pieces(self) -> Iterable[Piece]:
        jobs: dict[Hashable, list[Cell]] = defaultdict(list)
        for cell, first_day in self._first_day.items():
            jobs[self.plan.job(cell), first_day].append(cell)
        for cells in jobs.values():
            family, days, first_day = (
                self.plan.family(cells[0]),
                len(self.plan.panel(cells[0])),
                self._first_day[cells[0]],
            )
            origins = min(days - first_day, max(self.plan.origins[cell] for cell in cells))
            cost = family.cost(cells) * origins + _CELL_OVERHEAD * len(cells)
            count = max(1, min(ceil(cost / PIECE_SECONDS), origins // 100)) if family.splittable else 1
            edges = [first_day, *(days - origins * left // count for left in reversed(range(count)))]
            for start, stop in zip(edges, edges[1:], strict=False):
                yield Piece(tuple(cells), range(start, stop), cost / count)

    def start(self, queue: TaskQueue, on_cell: Callable[[Cell], None], on_work: Callable[[float], None]) -> None:
        """Queue the work. `on_cell` hears of each cell that is stored or has failed, `on_work` of each cost paid."""
        self._queue, self._on_cell, self._on_work = queue, on_cell, on_work
        ready = []
        for piece in self.pieces:
            members = {member for cell in piece.cells for _, member in self.plan.members.get(cell, ())} - self.stored
            for member in members:
                self._dependents[member].append(piece)
            if members:
                self._waiting[piece] = len(members)
            else:
                ready.append(piece)
        for cell in self.plan.origins:
            if cell in self.stored:
                on_cell(cell)
        # In the order of comparison groups, so that early ones are scored and tracked while later ones are fitted.
        order = {panel: position for position, panel in enumerate(self.shelves)}
        self._send(sorted(ready, key=lambda piece: (order[self.plan.panel(piece.cells[0])], piece.cells[0]["horizon"])))

    def _send(self, pieces: Iterable[Piece], follow_up: bool = False) -> None:
        batch: list[Piece] = []
        for piece in filter(None, map(self._still_to_fit, pieces)):
            if batch and not self._fits_in(batch, piece):
                self._push(batch, follow_up)
                batch = []
            batch.append(piece)
        if batch:
            self._push(batch, follow_up)

    def _fits_in(self, batch: Sequence[Piece], piece: Piece) -> bool:
        return (
            self.plan.panel(piece.cells[0]) is self.plan.panel(batch[0].cells[0])
            and piece.cost + sum(other.cost for other in batch) <= BATCH_SECONDS
            and len(batch) < BATCH_CELLS
        )

    def _still_to_fit(self, piece: Piece) -> Piece | None:
        """Settle the cells that need no worker: those whose piece is stored, and those with a failed member."""
        remaining = []
        for cell in piece.cells:
            failed = [label for label, member in self.plan.members.get(cell, ()) if member in self.failures]
            kept = self.shelf(cell).get(self.recipes[cell], piece.span)
            if failed:
                self._receive(cell, piece.span, Failure(f"its member {failed[0]} failed"))
            elif not piece.span or kept is not None:
                self._receive(cell, piece.span, kept or Forecasts.empty())
            else:
                remaining.append(cell)
        if not remaining:
            self._on_work(piece.cost)
        return piece._replace(cells=tuple(remaining)) if remaining else None

    def _push(self, batch: list[Piece], follow_up: bool) -> None:
        panel: Panel = self.plan.panel(batch[0].cells[0])
        cost = sum(piece.cost for piece in batch)
        done, lost = partial(self._done, batch), partial(self._lost, batch)
        kind = type(self.plan.family(batch[0].cells[0]))
        task = Task(work.fit, panel, lambda: [list(map(self._order, batch))], cost, done, lost, follow_up, kind)
        self._queue.push(task)

    def _order(self, piece: Piece) -> Order:
        members = {
            cell: [Member(label, member, self.plan.family(member), self.forecasts(member)) for label, member in listed]
            for cell in piece.cells
            if (listed := self.plan.members.get(cell))
        }
        return Order(self.plan.family(piece.cells[0]), piece.cells, piece.span, self.plan.study.config.seed, members)

    def _done(self, batch: Sequence[Piece], outcomes: Sequence[Sequence[Forecasts | Failure]]) -> None:
        for piece, of_piece in zip(batch, outcomes, strict=True):
            for cell, outcome in zip(piece.cells, of_piece, strict=True):
                self.origins_fitted += 0 if isinstance(outcome, Failure) else len(outcome)
                self._receive(cell, piece.span, outcome)
            self._on_work(piece.cost)

    def _lost(self, batch: Sequence[Piece], cause: str) -> None:
        """Find the cell that brings workers down by running each alone."""
        singles = [Piece((cell,), piece.span, piece.cost / len(piece.cells)) for piece in batch for cell in piece.cells]
        if len(singles) == 1:
            self._done(singles, [[Failure(cause)]])
        else:
            for single in singles:
                self._push([single], follow_up=True)

    def _receive(self, cell: Cell, span: range, outcome: Forecasts | Failure) -> None:
        shelf, recipe, spans = self.shelf(cell), self.recipes[cell], self._spans[cell]
        spans.remove(span)
        if isinstance(outcome, Failure):
            self.failures.setdefault(cell, outcome)
        else:
            self._parts[cell][span] = outcome
            if spans or cell in self.failures:
                shelf.put(recipe, outcome, span)
        if spans:
            return
        parts = [part for _, part in sorted(self._parts.pop(cell, {}).items(), key=lambda item: item[0].start)]
        if cell not in self.failures:
            shelf.put(recipe, Forecasts.joined(self._head(cell) + parts))
        self._on_cell(cell)
        self._release(cell)

    def _head(self, cell: Cell) -> list[Forecasts]:
        if cell not in self.extended:
            return []
        days, forecasts = self.shelf(cell).inherited(self.recipes[cell]) or (0, Forecasts.empty())
        if days < self._first_day[cell]:
            raise SweepError(
                f"The earlier forecasts of {cell.name} left the store. Run the same command to refit them."
            )
        return [forecasts.within(range(self._first_day[cell]))]

    def _release(self, member: Cell) -> None:
        dependents = self._dependents.pop(member, [])
        self._waiting.subtract(dependents)
        self._send([piece for piece in dependents if not self._waiting[piece]], follow_up=True)
