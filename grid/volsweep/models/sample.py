"""The rows of a direct regression: each day's regressors beside the target that follows it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkernels.core.rolling import rolling_reduce
from volsweep.data.panel import Panel
from volsweep.models.cell import Cell
from volsweep.models.forms import Series, mean_in_form
from volsweep.models.targets import lead, period_ends
from volsweep.models.windows import estimation_windows


class Stretch(NamedTuple):
    """Consecutive windows, as the rolling kernels take them. Origin `origins[j]` uses window `fit[j]`."""

    rows: NDArray[np.int64]
    window: int
    expanding: bool
    origins: NDArray[np.int64]
    fit: NDArray[np.int64]

    @property
    def sizes(self) -> NDArray[np.int64]:
        """The number of rows behind each origin."""
        return self.window + self.fit * self.expanding

    @property
    def length(self) -> int | None:
        """The rows in every window, or None if they expand."""
        return None if self.expanding else self.window

    @property
    def refits_daily(self) -> bool:
        """Whether the origins take the windows one each, in order."""
        return bool(np.array_equal(self.fit, np.arange(len(self.rows) - self.window + 1)))

    def ends(self, rows: NDArray[np.int64]) -> range:
        """The place of each window's last row among all the sample's usable `rows`."""
        start = int(np.searchsorted(rows, self.rows[0]))
        return range(start + self.window - 1, start + len(self.rows))

    def reduced(self, operation: np.ufunc, by_day: Series) -> Series:
        """For each origin, the sum, least or greatest of its window's rows."""
        return rolling_reduce(operation, by_day[self.rows], self.window, self.expanding)[self.fit]


@dataclass(frozen=True, eq=False)
class Sample:
    """A row for each day of the panel."""

    x: NDArray[np.float64]
    y: Series
    usable_origins: NDArray[np.bool_]

    @classmethod
    def of(cls, x: NDArray[np.float64], y: Series, cell: Cell) -> "Sample":
        return cls(x, y, np.isfinite(x).all(axis=1) & period_ends(len(y), cell))

    def needing(self, columns: NDArray[np.float64]) -> "Sample":
        """Without the days on which one of the further `columns` is missing."""
        return replace(self, usable_origins=self.usable_origins & np.isfinite(columns).all(axis=1))

    @property
    def usable_rows(self) -> NDArray[np.bool_]:
        return self.usable_origins & np.isfinite(self.y)

    def stretch(self, cell: Cell, span: range) -> Stretch | None:
        """The windows of the origins in `span`, if there are any."""
        rows, start, stop, origins, fit = estimation_windows(
            self.usable_rows, self.usable_origins, cell["horizon"], cell, span
        )
        if not len(origins):
            return None
        expanding = cell.get("scheme") == "expanding"
        return Stretch(rows[start[0] : stop[-1]], int(stop[0] - start[0]), expanding, origins, stop[fit] - stop[0])


def latest_target(panel: Panel, cell: Cell, form: str) -> Series:
    """By day, the target that ends on that day, on the scale of `form`."""
    return mean_in_form(panel["rv"], cell["horizon"] if cell["aggregate"] == "mean" else 1, form)


def direct_target(panel: Panel, cell: Cell, form: str) -> Series:
    """By origin, the target on the scale of `form`."""
    return lead(latest_target(panel, cell, form), cell["horizon"])


def days_to_learn(rows: int, cell: Cell) -> int:
    """The days from the first of `rows` rows to the first origin that knows all their outcomes, both included."""
    every: int = cell.get("origin_every", 1)
    return (rows - 1 + -(-int(cell["horizon"]) // every)) * every + 1
