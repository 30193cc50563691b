"""What the models of an implied-volatility index share: their windows, and one path that serves every horizon."""

from abc import abstractmethod
from collections.abc import Hashable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkernels.core.compiling import padded_size
from volkernels.core.stacking import SMALLEST_SIZE
from volkernels.core.status import Status
from volsweep.data.panel import Panel
from volsweep.models.axes import SCHEME, WINDOW, Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job
from volsweep.models.forms import Series
from volsweep.models.rules.repairs import INSANITY_FILTER, repaired
from volsweep.models.sample import Stretch
from volsweep.models.targets import TARGET_COLUMN
from volsweep.models.windows import estimation_windows

INDEX = TARGET_COLUMN["implied"]


class History(NamedTuple):
    """The index on the days that have a quote. Window i is `levels[start[i]:stop[i]]`, and ends on its origin."""

    levels: Series
    days: NDArray[np.int64]
    """The panel position of each level."""
    start: NDArray[np.int64]
    stop: NDArray[np.int64]
    wanted: NDArray[np.int64]
    """The windows whose origins lie in the span. All are listed, since a fit may start from an earlier one's."""

    @property
    def origins(self) -> NDArray[np.int64]:
        return self.days[self.stop[self.wanted] - 1]


class Paths(NamedTuple):
    levels: NDArray[np.float64]
    """A row for each wanted window, and a column for each day ahead."""
    status: NDArray[np.int8]


class IndexModel(Family):
    targets: ClassVar[tuple[str, ...]] = ("implied",)

    def axes(self) -> tuple[Axis, ...]:
        return (WINDOW, SCHEME, INSANITY_FILTER)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        return (INDEX,)

    def lags(self) -> int:
        """The days before a window that its first row reads."""
        return 0

    def days_needed(self, cell: Cell) -> int:
        return int(cell["window"]) + self.lags()

    def sharing(self, cell: Cell) -> Hashable:
        return cell.without("horizon", "insanity_filter")

    def history(self, panel: Panel, cell: Cell, span: range) -> History:
        quoted = np.isfinite(panel[INDEX]) & (panel[INDEX] > 0)
        days, lags = np.flatnonzero(quoted), self.lags()
        usable = quoted & (np.cumsum(quoted) > lags)
        windows = estimation_windows(usable, usable, 0, cell, range(len(panel)))
        wanted = np.arange(*np.searchsorted(windows.origins, [span.start, span.stop]))
        return History(panel[INDEX][days], days, windows.start + lags, windows.stop + lags, wanted)

    def chosen(self, panel: Panel, cell: Cell) -> dict[str, int]:
        """The value that the first window gives to each axis that the cell leaves at `auto`."""
        return {}

    def forecast(self, job: Job) -> list[Forecasts]:
        cell = job.cells[0]
        history = self.history(job.panel, cell, job.span)
        if not len(history.wanted):
            return [Forecasts.empty() for _ in job.cells]
        with np.errstate(over="ignore", invalid="ignore"):  # a path that explodes ends in a status
            paths = self.paths(job.panel, cell, history, max(each["horizon"] for each in job.cells))
        first, last = history.wanted[[0, -1]]
        stretch = Stretch(
            rows=history.days[history.start[first] : history.stop[last]],
            window=int(history.stop[first] - history.start[first]),
            expanding=cell["scheme"] == "expanding",
            origins=history.origins,
            fit=history.wanted - first,
        )
        return [_at_horizon(paths, job.panel, each, stretch) for each in job.cells]

    @abstractmethod
    def paths(self, panel: Panel, cell: Cell, history: History, steps: int) -> Paths:
        """The index on each of the `steps` days after every wanted window."""


def _at_horizon(paths: Paths, panel: Panel, cell: Cell, stretch: Stretch) -> Forecasts:
    index, forecast, status = panel[INDEX], paths.levels[:, cell["horizon"] - 1], paths.status
    if not cell["insanity_filter"]:  # which is stricter
        explosive = _explosive(forecast, index, stretch, cell["horizon"])
        forecast, status = np.where(explosive, index[stretch.origins], forecast), status.copy()
        status[explosive] = Status.EXPLOSIVE
    return Forecasts(stretch.origins, *repaired(forecast, status, index, stretch, cell["insanity_filter"]))


def _explosive(forecast: Series, index: Series, stretch: Stretch, horizon: int) -> NDArray[np.bool_]:
    """Whether a forecast lies further outside its window's range than that range is wide, or is no number.

    A horizon beyond half the window gets more room, so that the window's own trend always stays inside.
    """
    lowest, highest = stretch.reduced(np.minimum, index), stretch.reduced(np.maximum, index)
    room = (highest - lowest) * np.maximum(1, 2 * horizon / stretch.sizes)
    return np.asarray(~((lowest - room <= forecast) & (forecast <= highest + room)))


def relative_size(cell: Cell) -> float:
    """The work in one window against that in one of up to 1,024 days. Expanding windows are taken to treble."""
    return float(max(1, padded_size(cell["window"] * (3 if cell["scheme"] == "expanding" else 1)) / SMALLEST_SIZE))
