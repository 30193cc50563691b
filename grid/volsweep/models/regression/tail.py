"""What quantile and joint regressions share: their definition, their windows and the capping of their regressors."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from volkernels.core.capping import window_caps
from volkernels.core.windows import Caps, Window
from volsweep.data.panel import Panel
from volsweep.models.axes import REFIT_EVERY, SCHEME, WINDOW, Axis
from volsweep.models.cell import Cell
from volsweep.models.family import Family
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
from volsweep.models.windows import Windows, estimation_windows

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

    @property
    def bounds(self) -> Window:
        return self.windows.start, self.windows.stop

    def predict(self, coefficients: NDArray[np.float64]) -> NDArray[np.float64]:
        """Forecasts by origin from coefficients by fit."""
        return np.asarray(np.einsum("...or,or->...o", coefficients[..., self.windows.fit, :], self.latest))


class TailRegression(Family):
    """A direct regression of the return over the horizon on a constant and the named regressors."""

    targets = ("var_es",)
    regressors: Regressors

    def axes(self) -> tuple[Axis, ...]:
        jumps = regressor_axes(self.regressors, TAIL_JUMPS)
        return WINDOW, SCHEME, REFIT_EVERY, CAPPING, PLAUSIBILITY, *jumps

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return regression_inputs(self.regressors, panel, cell)

    def days_needed(self, cell: Cell) -> int:
        return int(cell["window"] + cell["horizon"] + warm_up(self.regressors))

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
        return Sample(x[windows.rows], returns[windows.rows], windows, caps, latest)


def regressor_caps(design: Design, x: NDArray[np.float64], window: Window, level: float) -> Caps:
    """Realized measures are capped above, signed jumps on both sides, and implied volatility never."""
    kinds = np.array(["constant", *design.kinds])
    capped = np.isin(kinds, ["realized", "signed"]) & (level < NO_CAPPING)
    return window_caps(x, window, level, above=capped, below=capped & (kinds == "signed"))
