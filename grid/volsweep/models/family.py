"""What a model family promises to the planner, the workers and the store."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from volsweep.data.panel import Panel
from volsweep.foundation.settings import Settings
from volsweep.models.axes import Axis
from volsweep.models.cell import Cell, Forecasts


class Skip(Exception):
    """This cell cannot be fitted on this asset. The message is the reason that the user reads."""


class Member(NamedTuple):
    """A cell that a combination draws on, with its forecasts at every origin."""

    label: str
    """The member's name among its fellows: its model, and the settings that the definition pins."""
    cell: Cell
    family: "Family"
    forecasts: Forecasts


@dataclass(frozen=True, eq=False)
class Job:
    """Cells of one model and one asset that share a fit."""

    panel: Panel
    cells: tuple[Cell, ...]
    span: range
    """The panel positions whose forecasts are wanted. Any others that come back are dropped."""
    seed: int = 0
    members: Mapping[Cell, Sequence[Member]] = field(default_factory=dict)
    peers: Sequence[Panel] = ()
    """The study's other assets, for a family that `pools`."""


class Family(Settings):
    """A kind of model. Its fields are the keys of a definition in `conf/model/` or under `models:` in a study.

    A cell's forecast at origin t may depend on the panel up to row t, the cell's settings and the seed. It may not
    depend on later rows, on the span, or on the other cells of its job: the store and the launchers rely on that.
    """

    targets: ClassVar[tuple[str, ...]]
    version: ClassVar[int] = 1
    """Raised by any change that alters forecasts, so that stored ones are fitted again."""
    splittable: ClassVar[bool] = True
    """Whether part of the span costs only part of the time."""
    causal: ClassVar[bool] = True
    """Whether the family is known to keep the promise above, so that its stored forecasts outlive new days."""
    guarded: ClassVar[bool] = True
    """The default of the axis `guard`, which every family of the target `variance` alone has without declaring it."""
    pools: ClassVar[bool] = False
    """Whether the family also reads the study's other assets. The store then keys its cells on all of them."""
    suits_gpu: ClassVar[bool] = False
    """Whether its time goes into wide kernels or CUDA twins. If not, `device=auto` keeps it on the CPU."""
    member_target: ClassVar[str | None] = None
    """What its members forecast, if that is not the cell's own target."""
    member_key: ClassVar[str] = "members"
    """The key under which a definition names them."""
    selects: ClassVar[bool] = False
    """Whether each forecast is one member's, which no rule may then change."""

    @property
    def takes_grid(self) -> bool:
        """Whether its members are the other cells of its comparison group."""
        return False

    def judged_by(self, loss: str, scale: str) -> "Family":
        """The family, told the study's first loss and the scale on which that is taken."""
        return self

    def loaded(self, base: Path, key: str) -> "Family":
        """The family with the content of any file that it names, from `base`, so that workers need no disk."""
        return self

    def resolved(self, entry: Mapping[str, Any], keep: Callable[[Any], Path]) -> dict[str, Any]:
        """The model's `entry` in a study, made to work from any folder. `keep` saves a DataFrame and says where."""
        return dict(entry)

    def forecast_targets(self) -> tuple[str, ...]:
        return self.targets

    def axes(self) -> tuple[Axis, ...]:
        """The axes that the model reads, beside those of its target."""
        return ()

    @abstractmethod
    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        """The panel columns that the cell needs. The planner skips it where one is absent, or on `Skip`."""

    def notes(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        """What the user should be told about this cell's forecasts. Equal notes are shown once."""
        return ()

    def days_needed(self, cell: Cell) -> int:
        """The days with every input that the first forecast takes, its origin included."""
        return int(cell.get("window", 1))

    def sharing(self, cell: Cell) -> Hashable:
        """Cells of this model with equal keys go into one job."""
        return cell.without()

    def cost(self, cells: Sequence[Cell]) -> float:
        """Rough seconds of one core for each origin of a job, once compiled. It orders, batches and splits work."""
        return 2e-6 * len(cells)

    def looks_ahead(self, cell: Cell) -> bool:
        """Whether the cell uses later data on purpose. It is then marked, and kept out of ranks and combinations."""
        return False

    def gives_es(self, cell: Cell | None = None) -> bool:
        """Whether an ES comes with the VaR: of this cell, or else of every cell."""
        return True

    def given_origins(self, panel: Panel, cell: Cell) -> NDArray[np.int64] | None:
        """The origins of forecasts that were made elsewhere, and None for a model that is fitted here."""
        return None

    def member_models(self) -> Sequence[tuple[str, Mapping[str, Any]]]:
        """A combination's members: each a model's name and the settings that it pins."""
        return ()

    def member_settings(self, cell: Cell) -> Sequence[Mapping[str, Any]]:
        """Settings that members take in place of the cell's own. Every member is fitted once under each entry."""
        return ({},)

    def identity(self) -> Any:
        """All that defines the model, as JSON data for the store's key. Defaults stay out, so new fields spare it."""
        return [self.version, self.model_dump(mode="json", exclude_defaults=True)]

    @abstractmethod
    def forecast(self, job: Job) -> list[Forecasts]:
        """Forecasts for each of the job's cells, in their order."""

    @classmethod
    def shares_work(cls) -> bool:
        """Whether it has a `forecast_together` of its own."""
        return any("forecast_together" in vars(base) for base in cls.__mro__ if base is not Family)

    @classmethod
    def forecast_together(cls, batch: Sequence[tuple[Self, Job]]) -> list[list[Forecasts]]:
        """`forecast` for several jobs on one panel. A kind of model whose jobs can share work does so here."""
        return [family.forecast(job) for family, job in batch]
