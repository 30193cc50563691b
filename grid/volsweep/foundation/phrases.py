"""Counts and lists as they read in a sentence."""

from collections.abc import Iterable


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def series(names: Iterable[object], most: int = 4, last: str = "and") -> str:
    """Such as `a, b and c`, or `a, b and 7 more`."""
    words = list(dict.fromkeys(map(str, names)))
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
