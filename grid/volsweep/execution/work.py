"""What runs on a worker: fits and evaluations, with any exception turned into a Failure."""

import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from volsweep.data.panel import Panel
from volsweep.devices.opening import shrinking_batches
from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Entrant, scored_group
from volsweep.evaluation.leaderboard import score_groups
from volsweep.evaluation.scoring import Scoring
from volsweep.foundation.errors import InputError
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job, Member
from volsweep.models.forecasting import forecast_batch

T = TypeVar("T")
Tables = dict[str, pd.DataFrame]


class Failure(NamedTuple):
    cause: str
    trace: str = ""


class Order(NamedTuple):
    """A job without its panel, which travels apart."""

    family: Family
    cells: tuple[Cell, ...]
    span: range
    seed: int
    members: dict[Cell, list[Member]]


def attempt(function: Callable[..., T], *arguments: Any) -> T | Failure:
    try:
        return shrinking_batches(function, *arguments)
    except InputError as error:
        return Failure(str(error))
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
        return Failure(cause, traceback.format_exc())


def fit(panel: Panel, orders: Sequence[Order]) -> list[list[Forecasts | Failure]]:
    return [_fit_order(panel, order) for order in orders]


def _fit_order(panel: Panel, order: Order) -> list[Forecasts | Failure]:
    outcome = attempt(_forecasts, panel, order)
    if not isinstance(outcome, Failure):
        return list(outcome)
    if len(order.cells) == 1:
        return [outcome]
    # One bad cell must not take with it those that share its fit.
    return [_fit_order(panel, order._replace(cells=(cell,)))[0] for cell in order.cells]


def _forecasts(panel: Panel, order: Order) -> list[Forecasts]:
    return forecast_batch([(order.family, Job(panel, order.cells, order.span, order.seed, order.members))])[0]


def evaluate(
    panel: Panel, entrants: list[Entrant], scoring: Scoring, seed: int, pieces: Sequence[tuple[Analysis | None, int]]
) -> list[Tables | Failure]:
    """The tables of each piece: one part of an analysis, or the leaderboard where the analysis is None."""
    group = scored_group(panel, entrants, scoring, seed)

    def tables(analysis: Analysis | None, part: int) -> Tables:
        if analysis is None:
            return {"leaderboard": score_groups([group], scoring)[0]}
        return analysis.run(group, scoring, part) if len(group.origins) else {}

    return [attempt(tables, *piece) for piece in pieces]
