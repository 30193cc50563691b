"""How a study scores its cells: the `evaluate` block, less its analyses."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_serializer, model_validator

from volsweep.data.panel import Panel
from volsweep.evaluation.group import Entrant, Group, common_group
from volsweep.evaluation.losses import loss_name
from volsweep.foundation.days import Day
from volsweep.foundation.errors import InputError, suggestion
from volsweep.foundation.settings import Settings, validated

DEFAULT_LOSSES = {"variance": ("qlike", "mse"), "var_es": ("fz0", "pinball"), "implied": ("mse", "mae")}

USUAL_BENCHMARKS = {
    "variance": ("har", "random_walk"),
    "var_es": ("hist", "riskmetrics"),
    "implied": ("drift", "ari"),
}


def _listed(values: object) -> object:
    return () if values is None else [values] if isinstance(values, str | int | float) else values


ONE_OR_MANY = BeforeValidator(_listed)
"""Lets an option that is a list take a single value, or none."""
Names = Annotated[tuple[str, ...], ONE_OR_MANY]
Draws = Annotated[int, Field(ge=100, le=100_000, strict=True)]


class McsSettings(Settings):
    """The model confidence set. The other tests that resample losses use the same bootstrap."""

    statistic: Literal["t_max", "t_r"] = "t_max"
    bootstrap: Literal["stationary", "block"] = "stationary"
    block_length: float | Literal["auto"] = "auto"
    draws: Draws = 2000
    levels: Annotated[tuple[float, ...], ONE_OR_MANY] = (0.9, 0.75)
    """Confidence levels. The first one decides `in_mcs`."""

    @field_validator("block_length", mode="before")
    @classmethod
    def _a_length(cls, length: Any) -> Any:
        if length != "auto" and (type(length) not in (int, float) or not 1 <= length < float("inf")):
            raise ValueError(f"should be auto or a number of days from 1 up, not {length!r}")
        return length

    @field_validator("levels")
    @classmethod
    def _confidence_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if not levels or not all(0.5 <= level < 1 for level in levels):
            raise ValueError(f"should be confidence levels from 0.5 to below 1, as [0.9, 0.75], not {list(levels)}")
        return tuple(dict.fromkeys(levels))


class Scoring(Settings):
    losses: Names = ()
    scale: Literal["variance", "volatility"] = "variance"
    benchmark: str | None = None
    mcs: McsSettings = Field(default_factory=McsSettings)
    start: Day = None
    end: Day = None
    """The first and the last target date that is scored. Models are fitted on earlier days all the same."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end})")
        return self

    @model_serializer(mode="wrap")
    def _without_open_ends(self, dump: Any) -> dict[str, Any]:
        """Dates as text, so that the settings can go into JSON and into a key."""
        ends = {"start": self.start, "end": self.end}
        others = {key: value for key, value in dump(self).items() if key not in ends}
        return others | {key: day.isoformat() for key, day in ends.items() if day}


def resolve_scoring(raw: Mapping[str, Any], target: str, models: Sequence[str], with_es: bool = True) -> Scoring:
    """Check the block, and fill in the target's usual losses and a benchmark from `models` where it names none.

    Unless every model comes `with_es`, the one loss that ranks them all is always scored, and by default leads.
    """
    scoring = validated(Scoring, dict(raw), "evaluate")
    try:
        losses = tuple(dict.fromkeys(loss_name(name, target) for name in scoring.losses))
    except InputError as error:
        raise InputError(f"evaluate.losses: {error}") from None
    benchmark = scoring.benchmark
    if benchmark is None:
        benchmark = next((model for model in (*USUAL_BENCHMARKS[target], *models) if model in models), None)
    elif benchmark not in models:
        raise InputError(
            f"evaluate.benchmark: {benchmark} is not in grid.model. Add it there, or name a model that is. "
            + suggestion(benchmark, models)
        )
    if target == "var_es" and not with_es:
        losses = tuple(dict.fromkeys((*losses, "pinball") if losses else ("pinball", *DEFAULT_LOSSES[target])))
    return scoring.model_copy(update={"losses": losses or DEFAULT_LOSSES[target], "benchmark": benchmark})


def scored_group(panel: Panel, entrants: list[Entrant], scoring: Scoring, seed: int = 0) -> Group:
    """The group as a study scores it."""
    return common_group(panel, entrants, scoring.scale, seed, (scoring.start, scoring.end))
