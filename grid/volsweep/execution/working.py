"""The tasks that workers run. Each returns its account for the driver, and a list of what it leaves for other tasks."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Entrant, Group
from volsweep.evaluation.scoring import scored_group
from volsweep.execution.evaluating import Outcomes, evaluated, keep_tables, stored_tables
from volsweep.execution.fitting import Fitter, Held
from volsweep.execution.orders import Account, Failure, Gathering, Order, Places, Step, Tables, Terms, Ticket, attempt
from volsweep.models.cell import Cell, Forecasts
from volsweep.outputs.block import BlockWriter
from volsweep.outputs.tables import failed_step, with_keys
from volsweep.storage.access import Access
from volsweep.storage.locations import Location
from volsweep.tracking.bundles import child_bundles

Returned = tuple[Account, list[Any]]


class Analysed(NamedTuple):
    outcomes: dict[Step, Outcomes]


def finish(
    order: Order,
    tickets: Sequence[Ticket],
    evidence: Sequence[tuple[int, str]],
    lost: Mapping[tuple[int, int], Failure],
    *left: Held | Analysed,
) -> Returned:
    """Take whole comparison groups from the panel to finished files: fit, combine, score and write.

    `left` is what earlier tasks did of this. `evidence` names the groups and joint analyses for which to leave some,
    and `lost` the groups and steps that have brought down their workers.
    """
    terms, access, account = order.terms, _access(order.places, order.brought), Account()
    known = {step: made for one in left if isinstance(one, Analysed) for step, made in one.outcomes.items()}
    fitter = Fitter(order, access, account, [one for one in left if not isinstance(one, Analysed)])

    made = fitter.whole([cell for ticket in tickets for cell in ticket.cells])
    fitter.close()

    fitted = [ticket for ticket in (_surviving(ticket, made) for ticket in tickets) if ticket.cells]
    entrants = {ticket.number: _entrants(order, ticket, made) for ticket in fitted}
    groups = {
        number: scored_group(order.panel, rivals, terms.scoring, terms.seed) for number, rivals in entrants.items()
    }
    steps = {ticket.number: order.steps(ticket) for ticket in fitted}
    for (number, position), failure in lost.items():
        known |= {step: dict.fromkeys(step.names, failure) for step in steps.get(number, [])[position:][:1]}
    wanted = [(groups[number], step) for number in groups for step in steps[number]]
    outcomes = evaluated(wanted, known, order, access, account)

    writer = BlockWriter(order.places.draft.folder, access.write, terms.columns, terms.scoring, terms.every_fit)
    for number, group in groups.items():
        writer.add_forecasts(number, group, entrants[number])
        for name, outcome in (item for step in steps[number] for item in outcomes[step].items()):
            if isinstance(outcome, Failure):
                writer.add_failure(number, name, group.key, *outcome)
            else:
                of_asset = name in terms.analyses and terms.analyses[name].scope == "asset"
                writer.add_tables(number, group.key, outcome, of_asset)
    account.tables, account.cells = writer.tables(), sum(len(ticket.cells) for ticket in tickets)

    causes = {cell: failure.cause for cell, failure in account.failures.items()}
    failed = {t.number: [(c, order.families[c.model], causes[c]) for c in t.cells if c in causes] for t in tickets}
    for name, content in child_bundles(writer, account.tables, failed, order.panel, order.places.children):
        access.write(order.places.draft.folder / name, content)
        account.bundles.append(order.places.draft.folder / name)
    account.carried = access.carried
    return account, [_evidence(terms, name, groups.get(number)) for number, name in evidence]


def fit(order: Order, wanted: Sequence[tuple[Cell, range]], *left: Held) -> Returned:
    """Some of the fits of a block that is too much for one worker."""
    access, account = _access(order.places, order.brought), Account()
    fitter = Fitter(order, access, account, left)
    held = fitter.fit(wanted)
    fitter.close()
    account.carried = access.carried
    return account, [held]


def analyse(order: Order, ticket: Ticket, position: int, *left: Held) -> Returned:
    """One slow step of a group's evaluation. Cells that failed may have left it fewer steps than were planned."""
    access, account = _access(order.places, order.brought), Account()
    fitter = Fitter(order, access, account, left)
    made = fitter.whole(ticket.cells)
    fitter.close(tidy=False)
    outcomes: dict[Step, Outcomes] = {}
    if (ticket := _surviving(ticket, made)).cells:
        group = scored_group(order.panel, _entrants(order, ticket, made), order.terms.scoring, order.terms.seed)
        wanted = [(group, step) for step in order.steps(ticket)[position:][:1]]
        outcomes = evaluated(wanted, {}, order, access, account)
    account.carried = access.carried
    return account, [Analysed(outcomes)]


def compile_for(*analyses: Analysis) -> Returned:
    """Whatever goes wrong here is left for the analysis itself to report."""
    for analysis in analyses:
        attempt(analysis.compile)
    return Account(), []


def conclude(terms: Terms, places: Places, gathering: Gathering, keep: bool, *evidence: Any) -> Returned:
    """A joint analysis, on what the tasks of its groups left."""
    access, account = _access(places, {}), Account()
    given = [one for one in evidence if one is not None]
    failure = next((one for one in given if isinstance(one, Failure)), None)
    conclusion = terms.joint_analyses[gathering.name].conclude
    outcome: Tables | Failure = failure or {}
    if given and not failure:
        outcome = attempt(conclusion, given, terms.scoring, terms.seed)
    if keep:
        keep_tables(places.store.folder, gathering.file, {gathering.name: outcome}, access, account)
    account.tables, account.carried = _joint_tables(gathering, outcome), access.carried
    return account, []


def stored_conclusion(store: Location, gathering: Gathering) -> tuple[bool, Account]:
    """Whether the store has it, and if so its tables."""
    account = Account()
    outcome = stored_tables(store, gathering.file, Access((), {}), account).get(gathering.name)
    account.tables = _joint_tables(gathering, outcome or {})
    return outcome is not None, account


def _joint_tables(gathering: Gathering, outcome: Tables | Failure) -> Tables:
    name, key, (number, *_), _ = gathering
    if isinstance(outcome, Failure):
        return {"failures": failed_step(number, name, key, *outcome)}
    return {table: with_keys([(number, key, rows)]) for table, rows in outcome.items()}


def _access(places: Places, brought: Mapping[Location, bytes]) -> Access:
    return Access((places.store, places.draft), brought)


def _surviving(ticket: Ticket, made: Mapping[Cell, Forecasts]) -> Ticket:
    return ticket._replace(cells=[cell for cell in ticket.cells if cell in made])


def _entrants(order: Order, ticket: Ticket, made: Mapping[Cell, Forecasts]) -> list[Entrant]:
    return [Entrant(cell, order.families[cell.model], made[cell]) for cell in ticket.cells]


def _evidence(terms: Terms, name: str, group: Group | None) -> Any:
    return None if group is None else attempt(terms.joint_analyses[name].evidence, group, terms.scoring)
