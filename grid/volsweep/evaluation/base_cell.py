"""The one cell of a group that stands for not having searched."""

from collections.abc import Sequence
from typing import NamedTuple


class Candidate(NamedTuple):
    name: str
    model: str
    window: float
    """Zero for a model that has none."""


def base_of(candidates: Sequence[Candidate], benchmark: str | None) -> int:
    """The place of the benchmark's cell with the fewest options changed from their defaults, at its longest window.

    Without the benchmark, the first candidate's model stands in. No loss enters the choice.
    """
    model = benchmark if any(candidate.model == benchmark for candidate in candidates) else candidates[0].model

    def distance(place: int) -> tuple[int, float, str]:
        name, _, window = candidates[place]
        return name.count("="), -window, name  # a name spells out only the options that are not at their defaults

    return min((place for place, candidate in enumerate(candidates) if candidate.model == model), key=distance)
