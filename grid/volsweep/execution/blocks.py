"""Cut a sweep into blocks: whole comparison groups of one asset, with the fits that they still lack."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import ceil, sqrt
from typing import NamedTuple, TypeVar

from volsweep.execution.inventory import Inventory
from volsweep.execution.orders import Ticket
from volsweep.foundation.cores import usable_cores
from volsweep.models.cell import Cell
from volsweep.study.machines import LauncherSettings

T = TypeVar("T")

SECONDS_PER_CELL = 0.003
"""To score a cell and write its files."""
PIECE_SECONDS = 5.0
"""A longer job is split by origin. The split ignores the number of workers, which must not change the answer."""
TASK_SECONDS = (0.4, 4.0)
"""A shorter task would show the driver's time for it, and a longer one leave workers idle at the end."""
_SHORTEST_ON_A_GPU = 2.0
"""In a CPU's seconds. A block takes the same few transfers however many cells it has."""
MOST_CELLS = 720
"""The forecasts that a worker holds at once, but for a larger group."""
_TASKS_PER_WORKER = 8
_DRIVER_PER_TASK = 0.012


class Piece(NamedTuple):
    """Cells that share a fit, on a span of origins."""

    cells: tuple[Cell, ...]
    span: range
    cost: float


@dataclass(eq=False)
class Block:
    tickets: list[Ticket] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    parts: list[tuple[Ticket, int]] = field(default_factory=list)
    """The slow steps of evaluation that the store lacks, by their position among their group's."""
    cost: float = 0
    spread: bool = False
    """Whether it is too much for one worker, so that its pieces and parts are tasks of their own."""


def expected_workers(launcher: LauncherSettings) -> int:
    """A cluster's size is not known in advance, and may grow."""
    return 1 if launcher.kind == "inline" else launcher.workers or (usable_cores() if launcher.kind == "ray" else 256)


def blocks_of(inventory: Inventory, workers: int) -> tuple[list[Block], float]:
    """The blocks, and the seconds that a task should take.

    Every asset's first horizons come before any asset's later ones, so that pooling can begin and free its evidence.
    """
    of_panel = defaultdict(list)
    for ticket in inventory.tickets:
        of_panel[inventory.plan.panel(ticket.cells[0])].append(ticket)
    stretches = [
        (position, _linked(inventory, stretch))
        for tickets in of_panel.values()
        for position, stretch in enumerate(batched(tickets, lambda ticket: len(ticket.cells), MOST_CELLS))
    ]
    total = sum(block.cost for _, linked in stretches for block in linked)
    # With many workers, tasks must last long enough for the driver to keep them all busy.
    fed = min(workers * _DRIVER_PER_TASK, sqrt(total * _DRIVER_PER_TASK))
    shortest = _SHORTEST_ON_A_GPU if inventory.terms.device == "gpu" else TASK_SECONDS[0]
    grain = min(max(total / (_TASKS_PER_WORKER * workers), fed, shortest), TASK_SECONDS[1])
    blocks = []
    for _, linked in sorted(stretches, key=lambda stretch: stretch[0]):
        heavy = [block for block in linked if block.parts or block.cost > 2 * grain]
        blocks += [_merged(heavy, spread=True)] if heavy else []
        light = [block for block in linked if block not in heavy]
        blocks += [_merged(batch) for batch in batched(light, lambda block: block.cost, grain)]
    return blocks, grain


def batched(items: Iterable[T], size: Callable[[T], float], most: float) -> Iterator[list[T]]:
    """Runs of neighbours whose sizes sum to at most `most`. A larger item is alone, as all are if `most` is 0."""
    batch: list[T] = []
    total = 0.0
    for item in items:
        if batch and (not most or total + size(item) > most):
            yield batch
            batch, total = [], 0.0
        batch.append(item)
        total += size(item)
    if batch:
        yield batch


def step_cost(inventory: Inventory, ticket: Ticket, position: int) -> float:
    step, analyses, cells = inventory.steps[ticket.number][position], inventory.terms.analyses, len(ticket.cells)
    return sum(analyses[name].seconds(cells) / analyses[name].parts(cells) for name in step.names if name in analyses)


def _linked(inventory: Inventory, tickets: Sequence[Ticket]) -> list[Block]:
    """The smallest blocks among which no fit is shared."""
    plan, first_days = inventory.plan, inventory.first_days
    jobs: dict[Hashable, dict[Cell, None]] = defaultdict(dict)
    served: dict[Hashable, set[int]] = defaultdict(set)
    block_of: dict[int, Block] = {}
    for ticket in tickets:
        steps = enumerate(inventory.steps[ticket.number])
        costs = {at: step_cost(inventory, ticket, at) for at, step in steps if step.file not in inventory.evaluations}
        parts = [(ticket, at) for at, cost in costs.items() if at or cost > TASK_SECONDS[0]]
        cost = SECONDS_PER_CELL * len(ticket.cells) + sum(costs.values())
        block_of[ticket.number] = Block([ticket], [], parts, cost)
        for cell in inventory.with_members(cell for cell in ticket.cells if cell in first_days):
            if cell in first_days:
                job: Hashable = plan.job(cell), first_days[cell]
                jobs[job][cell] = None
                served[job].add(ticket.number)
    for job, cells in jobs.items():
        sharing = list(dict.fromkeys(block_of[number] for number in sorted(served[job])))
        block = sharing[0] if len(sharing) == 1 else _merged(sharing)
        for ticket in block.tickets if len(sharing) > 1 else ():
            block_of[ticket.number] = block
        for piece in _pieces(inventory, list(cells)):
            block.pieces.append(piece)
            block.cost += piece.cost
    return list(dict.fromkeys(block_of.values()))


def _pieces(inventory: Inventory, cells: list[Cell]) -> Iterator[Piece]:
    plan, first_day = inventory.plan, inventory.first_days[cells[0]]
    family, days = plan.family(cells[0]), len(plan.panel(cells[0]))
    origins = min(days - first_day, max(plan.origins[cell] for cell in cells))
    cost = family.cost(cells) * origins
    count = max(1, min(ceil(cost / PIECE_SECONDS), origins // 100)) if family.splittable else 1
    if count == 1:
        yield Piece(tuple(cells), range(days), cost)
        return
    edges = [first_day, *(days - origins * left // count for left in reversed(range(count)))]
    for span in map(range, edges, edges[1:]):
        if lacking := tuple(cell for cell in cells if not inventory.has_piece(cell, span)):
            yield Piece(lacking, span, cost / count)


def _merged(blocks: Sequence[Block], spread: bool = False) -> Block:
    return Block(
        sorted((ticket for block in blocks for ticket in block.tickets), key=lambda ticket: ticket.number),
        [piece for block in blocks for piece in block.pieces],
        [part for block in blocks for part in block.parts],
        sum(block.cost for block in blocks),
        spread,
    )
