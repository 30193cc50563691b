"""A worker's tables of comparison groups: from other tasks or the store where they exist, and otherwise computed."""

from collections.abc import Mapping, Sequence

from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import score_groups
from volsweep.execution.orders import LEADERBOARD, Account, Failure, Order, Step, Tables, attempt
from volsweep.storage.access import Access
from volsweep.storage.checked import Damaged, decode_tables, encode_tables
from volsweep.storage.locations import Location

Outcomes = Mapping[str, Tables | Failure]
"""Of one step, by the name of the analysis."""


def evaluated(
    wanted: Sequence[tuple[Group, Step]], known: Mapping[Step, Outcomes], order: Order, access: Access, account: Account
) -> dict[Step, Outcomes]:
    store, scoring = order.places.store.folder, order.terms.scoring
    found = {step: known.get(step) or stored_tables(store, step.file, access, account) for _, step in wanted}
    lacking = [(group, step) for group, step in wanted if not found[step]]
    boards = iter(_leaderboards([group for group, step in lacking if LEADERBOARD in step.names], order))
    for group, step in lacking:
        outcomes: dict[str, Tables | Failure] = {}
        for name in step.names:
            if name == LEADERBOARD:
                outcomes[name] = next(boards)
            else:
                run = order.terms.analyses[name].run
                outcomes[name] = attempt(run, group, scoring, step.part) if len(group.origins) else {}
        found[step] = outcomes
        keep_tables(store, step.file, outcomes, access, account)
    return found


def stored_tables(store: Location, file: str, access: Access, account: Account) -> Outcomes:
    """Empty if the store lacks them."""
    account.used.add(file)
    try:
        return decode_tables(content) if (content := access.read(store / file)) is not None else {}
    except Damaged:
        account.damaged.add(file)
        return {}


def keep_tables(store: Location, file: str, outcomes: Outcomes, access: Access, account: Account) -> None:
    """A step of which any part failed is not kept, so that the next sweep tries it again."""
    tables = {name: outcome for name, outcome in outcomes.items() if not isinstance(outcome, Failure)}
    if len(tables) == len(outcomes):
        access.write(store / file, encode_tables(tables))
        account.used.add(file)


def _leaderboards(groups: Sequence[Group], order: Order) -> list[Tables | Failure]:
    boards = attempt(score_groups, groups, order.terms.scoring) if groups else []
    if not isinstance(boards, Failure):
        return [{LEADERBOARD: board} for board in boards]
    return [boards] if len(groups) == 1 else [_leaderboards([group], order)[0] for group in groups]
