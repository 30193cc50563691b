"""What quantile and joint regressions share: their definition, their windows and the capping of their regressors."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from volkernels.core.capping import window_caps
from volkernels.core.windows import Caps, Window
from volsweep.data.panel import Panel
from volsweep.models.axes import REFIT_EVERY, SCHEME, WINDOW, Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job
from volsweep.models.regressors import (
    TAIL_JUMPS,
    Design,
    Regressors,
    design_matrix,
    regression_inputs,
    regressor_axes,
    warm_up,
)
from volsweep.models.rules.tail import PLAUSIBILITY
from volsweep.models.targets import outcomes
from volsweep.models.windows import Windows, estimation_windows, fit_settings

USUAL_CAPPING = 0.995
NO_CAPPING = 1.0


def _capping_level(value: object) -> object:
    if value is None or isinstance(value, bool):
        return USUAL_CAPPING if value else NO_CAPPING
    if not isinstance(value, int | float) or not 0.5 < value <= 1:
        raise ValueError(f"{value} must be true, false or a quantile above 0.5 and up to 1, as {USUAL_CAPPING}")
    return value


CAPPING = Axis(
    "capping",
    Annotated[float, BeforeValidator(_capping_level)],
    USUAL_CAPPING,
    "the quantile of its window at which a realized regressor is capped; false or 1: no cap",
)


class Sample(NamedTuple):
    """A job's regressions. `x` and `y` hold the usable rows, and `latest` each origin's own regressors, capped."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    windows: Windows
    caps: Caps
    latest: NDArray[np.float64]
    names: tuple[str, ...]

    @property
    def bounds(self) -> Window:
        return self.windows.start, self.windows.stop

    def predict(self, coefficients: NDArray[np.float64]) -> NDArray[np.float64]:
        """Forecasts by origin from coefficients by fit."""
        return np.asarray(np.einsum("...or,or->...o", coefficients[..., self.windows.fit, :], self.latest))

    def named(self, coefficients: NDArray[np.float64], prefix: str = "") -> dict[str, NDArray[np.float64]]:
        """Each origin's coefficients, by regressor."""
        return {prefix + name: each for name, each in zip(self.names, coefficients[self.windows.fit].T, strict=True)}


class TailRegression(Family):
    """A direct regression of the return over the horizon on a constant and the named regressors."""

    targets = ("var_es",)
    suits_gpu: ClassVar[bool] = True

    regressors: Regressors

    def axes(self) -> tuple[Axis, ...]:
        jumps = regressor_axes(self.regressors, TAIL_JUMPS)
        return WINDOW, SCHEME, REFIT_EVERY, CAPPING, PLAUSIBILITY, *jumps

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return regression_inputs(self.regressors, panel, cell)

    def days_needed(self, cell: Cell) -> int:
        return int(cell["window"] + cell["horizon"] + warm_up(self.regressors))

    @classmethod
    def forecast_together(cls, batch: Sequence[tuple[Self, Job]]) -> list[list[Forecasts]]:
        """Jobs on the same windows of the same regressors become one, whatever their quantiles and models' names."""
        alike = defaultdict(list)
        for number, (family, job) in enumerate(batch):
            alike[family.regressors, job.span, sample_settings(job.cells[0])].append(number)
        made: dict[int, list[Forecasts]] = {}
        for numbers in alike.values():
            family, job = batch[numbers[0]]
            cells = tuple(cell for number in numbers for cell in batch[number][1].cells)
            forecasts = iter(family.forecast(replace(job, cells=cells)))
            made |= {number: list(islice(forecasts, len(batch[number][1].cells))) for number in numbers}
        return [made[number] for number in range(len(batch))]

    def design(self, panel: Panel, cell: Cell) -> Design:
        return design_matrix(self.regressors, panel, jumps=cell.get("jumps"))

    def sample(self, panel: Panel, cell: Cell, span: range) -> Sample | None:
        """The regressions behind the origins in `span`, or None if it has none."""
        design, returns = self.design(panel, cell), outcomes(panel, cell)
        windows = estimation_windows(
            design.complete & np.isfinite(returns), design.complete, cell["horizon"], cell, span
        )
        if not len(windows.origins):
            return None
        x = design.with_constant()
        caps = regressor_caps(design, x[windows.rows], (windows.start, windows.stop), cell["capping"])
        latest = np.clip(x[windows.origins], caps.floor[windows.fit], caps.ceiling[windows.fit])
        return Sample(x[windows.rows], returns[windows.rows], windows, caps, latest, ("const", *design.names))


def sample_settings(cell: Cell) -> Hashable:
    """Equal for cells that one sample serves."""
    return fit_settings(cell, "quantile", "plausibility")


def regressor_caps(design: Design, x: NDArray[np.float64], window: Window, level: float) -> Caps:
    """Realized measures are capped above, signed jumps on both sides, and implied volatility never."""
    kinds = np.array(["constant", *design.kinds])
    capped = np.isin(kinds, ["realized", "signed"]) & (level < NO_CAPPING)
    return window_caps(x, window, level, above=capped, below=capped & (kinds == "signed"))
