"""From the variance of close-to-close returns to that of the target, which may leave out the night."""

import numpy as np
from numpy.typing import NDArray

from volkernels.likelihood.series_windows import SeriesWindows
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.cell import Cell
from volsweep.models.forms import Series
from volsweep.models.likelihood.series import Refits, window_days

RESCALE = Axis("rescale", bool, True, "put the variance of close-to-close returns on the scale of the window's rv")
_LEAST_DAYS = 22


def rescales(panel: Panel, cell: Cell) -> bool:
    return bool(cell.get("rescale")) and "rv" in panel and panel.proxy != "squared_return"


def rescaling_notes(panel: Panel, cell: Cell) -> tuple[str, ...]:
    if rescales(panel, cell):
        return (
            "GARCH-type models forecast the variance from close to close. Their forecasts are put on the target's "
            "scale by each window's ratio of rv to squared returns. rescale: false keeps them as they are.",
        )
    if panel.proxy == "squared_return":
        return ()
    return (
        "with rescale: false, GARCH-type models forecast the variance from close to close. They run high against an "
        "rv that leaves out the night.",
    )


def scalable_origins(panel: Panel, cell: Cell, usable: NDArray[np.bool_]) -> NDArray[np.bool_] | bool:
    """The days whose window holds enough of the target to tell its scale."""
    if not rescales(panel, cell):
        return True
    rows = np.flatnonzero(usable)
    measured = np.cumsum(np.isfinite(panel["rv"][rows]))
    if cell["scheme"] == "rolling":
        measured -= np.r_[np.zeros(window_days(cell), int), measured][: len(rows)]
    scalable = np.zeros(len(panel), bool)
    scalable[rows] = measured >= _LEAST_DAYS
    return scalable


def target_scale(panel: Panel, refits: Refits) -> Series:
    """For each origin, its window's sum of rv over that of squared returns (Hansen and Lunde 2005)."""
    windows, rv = SeriesWindows.of(panel.log_returns()[refits.rows], refits.bounds), panel["rv"][refits.rows]
    target, squares = (windows.means(np.where(np.isfinite(rv), daily, 0)) for daily in (rv, windows.values**2))
    return np.asarray(np.divide(target, squares, out=np.ones_like(target), where=squares > 0)[refits.fit])
