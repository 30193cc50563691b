"""A worker's forecasts: taken from other tasks or the store where they exist, and otherwise fitted in batches."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import cast

from volsweep.devices.opening import placed
from volsweep.execution.orders import Account, Failure, Order, attempt
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job, Member
from volsweep.models.forecasting import forecast_batch
from volsweep.storage.access import Access
from volsweep.storage.checked import Damaged
from volsweep.storage.packs import Entry, encode_pack, pack_name
from volsweep.storage.store import decode_cells

Held = dict[Cell, dict[range, Forecasts] | Failure]
Batch = list[tuple[Family, Job]]


class Fitter:
    def __init__(self, order: Order, access: Access, account: Account, received: Iterable[Held] = ()) -> None:
        self._order, self._access, self._account = order, access, account
        self._days = range(len(order.panel))
        self._spans: dict[Cell, dict[range, Forecasts]] = defaultdict(dict)
        self._failures = dict(order.failures)
        self._packs: dict[str, Mapping[Entry, Forecasts]] = {}
        self._scattered: set[Cell] = set()
        """The cells that are whole here, but in no one file of this shelf."""
        for held in received:
            for cell, outcome in held.items():
                if isinstance(outcome, Failure):
                    self._failures[cell] = outcome
                else:
                    self._spans[cell] |= outcome

    def fit(self, wanted: Sequence[tuple[Cell, range]]) -> Held:
        """Have each cell at the origins of its span, or know why not. Whatever is fitted is stored at once."""
        lacking = [(cell, gap) for cell, span in wanted for gap in self._lacking(cell, span)]
        if members := [member for cell, _ in lacking for _, member in self._order.members.get(cell, ())]:
            # With their fellows of the grid, so that members share their batches.
            plain = [(cell, span) for cell, span in wanted if cell not in self._order.members]
            self.fit([*plain, *((member, self._days) for member in dict.fromkeys(members))])
            lacking = [(cell, gap) for cell, span in wanted for gap in self._lacking(cell, span)]
        for batch in self._batches(lacking):
            self._keep([(cell, job.span) for _, job in batch for cell in job.cells], self._outcomes(batch))
        for cell, _ in wanted:
            self._join(cell)
        return {cell: self._failures.get(cell) or self._spans[cell] for cell, _ in wanted}

    def whole(self, cells: Sequence[Cell]) -> dict[Cell, Forecasts]:
        """The forecasts of those of `cells` that have not failed."""
        self.fit([(cell, self._days) for cell in cells])
        return {cell: self._spans[cell][self._days] for cell in cells if cell not in self._failures}

    def close(self, tidy: bool = True) -> None:
        """With `tidy`, store as one what came in pieces or from an earlier panel, where tomorrow's sweep looks."""
        if tidy:
            self._store({(cell, self._days): self._spans[cell][self._days] for cell in self._scattered})
        self._account.failures |= self._failures

    def _lacking(self, cell: Cell, span: range) -> list[range]:
        if cell in self._failures:
            return []
        for file, entry, part in self._order.stored.get(cell, ()):
            if part.start < span.stop and span.start < part.stop and _gaps(self._spans[cell], part) == [part]:
                if (forecasts := self._pack(file).get(entry)) is None:
                    self._account.refitted = {*self._account.refitted, cell}
                else:
                    self._spans[cell][part] = forecasts.within(part)
        return _gaps(self._spans[cell], span)

    def _pack(self, file: str) -> Mapping[Entry, Forecasts]:
        if file not in self._packs:
            content = self._access.read(self._order.places.store.folder / file)
            try:
                self._packs[file] = {} if content is None else decode_cells(file, content)
            except Damaged:
                self._packs[file] = {}
                self._account.damaged.add(file)
        return self._packs[file]

    def _batches(self, lacking: Sequence[tuple[Cell, range]]) -> Iterator[Batch]:
        """A job holds the cells that share a fit, and a batch the jobs of one kind of model."""
        order = self._order
        jobs: dict[type[Family], dict[tuple[str, Hashable, range], list[Cell]]] = defaultdict(lambda: defaultdict(list))
        for cell, gap in dict.fromkeys(lacking):
            family = order.families[cell.model]
            if failed := [label for label, member in order.members.get(cell, ()) if member in self._failures]:
                self._failures[cell] = Failure(f"its member {failed[0]} failed")
            else:
                jobs[type(family)][cell.model, (cell.target, family.sharing(cell)), gap].append(cell)
        for kind, alike in jobs.items():
            peers, seed = order.peers if kind.pools else (), order.terms.seed
            yield [
                (
                    order.families[model],
                    Job(order.panel, (*cells,), span, seed, self._members(cells), peers),
                )
                for (model, _, span), cells in alike.items()
            ]

    def _members(self, cells: Sequence[Cell]) -> dict[Cell, list[Member]]:
        families = self._order.families
        return {
            cell: [Member(label, one, families[one.model], self._spans[one][self._days]) for label, one in listed]
            for cell in cells
            if (listed := self._order.members.get(cell))
        }

    def _outcomes(self, batch: Batch) -> list[Forecasts | Failure]:
        """For each cell of each job. One bad cell must not take with it those that share its batch."""
        if len(batch) == 1 or batch[0][0].shares_work():
            with placed(batch[0][0], self._order.terms.device):
                made = attempt(forecast_batch, batch)
            if not isinstance(made, Failure):
                return [forecasts for of_job in made for forecasts in of_job]
        if len(batch) > 1:
            return [outcome for one in batch for outcome in self._outcomes([one])]
        ((family, job),) = batch
        if len(job.cells) > 1:
            return [self._outcomes([(family, replace(job, cells=(cell,)))])[0] for cell in job.cells]
        return [cast(Failure, made)]

    def _keep(self, asked: Sequence[tuple[Cell, range]], outcomes: Sequence[Forecasts | Failure]) -> None:
        new = {}
        for (cell, span), outcome in zip(asked, outcomes, strict=True):
            if isinstance(outcome, Failure):
                self._failures[cell] = outcome
                continue
            self._account.origins_fitted += len(outcome)
            self._spans[cell][span] = outcome
            self._join(cell)
            self._scattered.discard(cell)
            span = self._days if self._days in self._spans[cell] else span
            new[cell, span] = self._spans[cell][span]
        self._store(new)

    def _join(self, cell: Cell) -> None:
        spans = self._spans[cell]
        if self._days not in spans and cell not in self._failures and not _gaps(spans, self._days):
            edges = sorted(spans, key=lambda span: span.start)
            ends = [span.start for span in edges[1:]] + [self._days.stop]
            parts = [spans[span].within(range(span.start, end)) for span, end in zip(edges, ends, strict=True)]
            self._spans[cell] = {self._days: Forecasts.joined(parts)}
            self._scattered.add(cell)

    def _store(self, made: Mapping[tuple[Cell, range], Forecasts]) -> None:
        order = self._order
        cells = {
            Entry(order.recipes[cell], span.start, span.stop, order.terms.every_fit): forecasts
            for (cell, span), forecasts in made.items()
        }
        if cells:
            file = f"{order.shelf}/{pack_name(list(cells))}"
            self._access.write(order.places.store.folder / file, encode_pack(cells))
            self._account.used.add(file)


def _gaps(held: Iterable[range], span: range) -> list[range]:
    gaps, start = [], span.start
    for part in sorted(held, key=lambda part: part.start):
        gaps.append(range(start, min(part.start, span.stop)))
        start = max(start, part.stop)
    return [gap for gap in [*gaps, range(start, span.stop)] if gap]
