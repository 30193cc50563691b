"""Counts, lists and changes as they read in a sentence."""

from collections.abc import Iterable


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def part(some: int, total: int, noun: str) -> str:
    """Such as `2 of 6 groups`, `all 6 groups` or `the one group`."""
    if some == total:
        return {1: f"the one {noun}", 2: f"both {noun}s"}.get(total, f"all {count(total, noun)}")
    return f"{some:,} of {count(total, noun)}"


def series(names: Iterable[object], most: int = 4, between: str = ", ") -> str:
    """Such as `a, b and c`, or `a, b and 7 more`."""
    words = list(dict.fromkeys(map(str, names)))
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [between.join(words[:-1]), *words[-1:]]))


def change(percent: float) -> str:
    """Such as `4.2% lower`."""
    size = format(abs(percent), ",.0f" if abs(percent) >= 100 else ".1f" if abs(percent) >= 0.1 else ".2g")
    return f"{size}% {'higher' if percent > 0 else 'lower'}"


def loss_title(loss: str) -> str:
    return loss.upper() if loss.isalnum() and loss != "pinball" else f"{loss} loss"
