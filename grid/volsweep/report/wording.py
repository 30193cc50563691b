"""Shares, changes and statuses as they read in a sentence."""

from typing import NamedTuple

from volsweep.evaluation.rivals import SIGNED_LOSSES
from volsweep.foundation.phrases import count

_STATUSES = {
    "collinear": "a redundant regressor was left out",
    "constant_window": "nothing varied in the window",
    "not_converged": "the optimiser stopped early",
    "explosive": "a path exploded and was held back",
    "floored": "raised from zero or below",
    "filtered": "outside the window's range, so replaced by its mean",
    "guarded": "implausibly low or high, so replaced by the asset's recent variance",
    "zero_in_log": "a zero variance was raised to take its log",
    "implausible": "a plausibility rule replaced a quantile",
    "uncrossed": "crossing quantiles were put in order, which is routine",
    "es_at_var": "the ES was moved out to the VaR",
    "too_few_tail_days": "too few days lay beyond the VaR",
    "equal_weights": "a combination could not estimate its weights",
    "failed": "no forecast was made",
}


class Answer(NamedTuple):
    question: str
    short: str
    sentences: list[str]


def part(some: int, total: int, noun: str) -> str:
    """Such as `2 of 6 groups`, `all 6 groups` or `the one group`."""
    if some == total:
        return {1: f"the one {noun}", 2: f"both {noun}s"}.get(total, f"all {count(total, noun)}")
    return f"{f'{some:,}' if some else 'none'} of {count(total, noun)}"


def change(amount: float, loss: str) -> str:
    """Such as `4.2% lower`, or `0.042 lower` for a loss whose changes are differences."""
    if amount == 0:
        return "unchanged"
    if loss in SIGNED_LOSSES:
        form = ".3f" if abs(amount) >= 0.001 else ".2g"
    else:
        form = ".1f" if abs(amount) >= 0.1 else ".2g"
    size = format(abs(amount), ",.0f" if abs(amount) >= 100 else form)
    return f"{size}{'%' * (loss not in SIGNED_LOSSES)} {'higher' if amount > 0 else 'lower'}"


def point(loss: str) -> float:
    """A change as large as one percent. The losses whose changes are differences are logs, in effect."""
    return 0.01 if loss in SIGNED_LOSSES else 1.0


def loss_title(loss: str) -> str:
    return loss.upper() if loss.isalnum() and loss != "pinball" else f"{loss} loss"


def status_meaning(status: str) -> str:
    return _STATUSES.get(status, status)


def quantile_text(quantile: float) -> str:
    return f"{quantile:.10g}{' (right tail)' if quantile > 0.5 else ''}"


def times(ratio: float) -> str:
    """Such as `1.8 times` or `12,000 times`."""
    return f"{ratio:{'.1f' if ratio < 10 else ',.0f' if ratio < 1e6 else '.0e'}} times"
