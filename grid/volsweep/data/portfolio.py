"""An asset made of others, rebalanced to fixed weights at each close."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from volsweep.data.daily.panels import daily_panel
from volsweep.data.daily.series import Series, on_dates
from volsweep.data.dates import days_in_words
from volsweep.data.panel import Panel
from volsweep.data.sessions import Schedule
from volsweep.foundation.errors import InputError


def portfolio_panel(name: str, members: Sequence[tuple[Panel, float]], target: str, schedule: Schedule) -> Panel:
    """Each return runs from one common day to the next, so a move on a day that others lack is not lost."""
    key, panels = f"assets.{name}.portfolio", [panel for panel, _ in members]
    _require_alike(key, panels)
    own_days = [panel.dates[~np.isnan(panel["close"])] for panel in panels]
    dates = reduce(np.intersect1d, own_days)
    if len(dates) < 2:
        spans = ", ".join(f"{p.asset} from {days[0]} to {days[-1]}" for p, days in zip(panels, own_days, strict=True))
        raise InputError(f"{key}: its assets share no two days with a close: {spans}. Leave one out.")
    closes = np.array([on_dates(dates, panel.dates, panel["close"]) for panel in panels])
    weights, additive = np.array([weight for _, weight in members]), panels[0].additive
    moves = np.diff(closes) if additive else closes[:, 1:] / closes[:, :-1] - 1
    # Summed member by member: a matrix product may round a day differently once more days follow it.
    changes = np.r_[0, sum(weight * move for weight, move in zip(weights, moves, strict=True))]
    if not additive and len(ruin := np.flatnonzero(changes <= -1)):
        raise InputError(
            f"{key}: with these weights it loses {-changes[ruin[0]]:.0%} on {dates[ruin[0]]}, all that it has. "
            "Weights are shares of its value, such as 0.7."
        )
    every = np.unique(np.concatenate(own_days))
    unshared = np.setdiff1d(every[(every > dates[0]) & (every < dates[-1])], dates)
    notes = []
    if len(unshared):
        notes.append(f"Not all of its assets have a close on {days_in_words(unshared)}. The next return spans each.")
    if not additive and abs(weights.sum() - 1) > 1e-6:
        notes.append(f"Its weights add up to {weights.sum():g}. The rest is cash that earns nothing.")
    close = np.cumsum(changes) if additive else 100 * np.cumprod(1 + changes)
    series = Series(key, dates, {"close": close}, additive=additive, notes=notes)
    panel = daily_panel(name, [series], [], target, schedule)
    return replace(panel, quality={**panel.quality, "rows_read": len(dates), "unshared_days": len(unshared)})


def _require_alike(key: str, panels: Sequence[Panel]) -> None:
    for panel in panels:
        if "close" not in panel:
            raise InputError(
                f"{key}: {panel.asset} has neither closes nor returns. Add a file of them, or leave it out."
            )
        if panel.additive != panels[0].additive:
            book, priced = (panel, panels[0]) if panel.additive else (panels[0], panel)
            raise InputError(
                f"{key}: {book.asset} is P&L and {priced.asset} has returns, which cannot be added. "
                "Give both as P&L with holds: pnl, or both as returns."
            )
