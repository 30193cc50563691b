"""How a study scores its cells: the `evaluate` block, less its analyses."""

from typing import Literal

from volsweep.settings import Settings


class Scoring(Settings):
    losses: tuple[str, ...] = ()
    scale: Literal["variance", "volatility"] = "variance"
    benchmark: str | None = None
