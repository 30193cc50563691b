"""Which rows each origin may learn from. This is where the rule against look-ahead is kept."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volsweep.models.cell import Cell

_NEVER = 10**9


class Windows(NamedTuple):
    """Fit i uses the panel positions `rows[start[i]:stop[i]]`, and origin `origins[j]` uses fit `fit[j]`."""

    rows: NDArray[np.int64]
    start: NDArray[np.int64]
    stop: NDArray[np.int64]
    origins: NDArray[np.int64]
    fit: NDArray[np.int64]

    def origins_of(self, cell: Cell) -> slice:
        """The origins with as many rows as the cell's first window, which may be longer than the first of these."""
        return slice(int(np.searchsorted(self.stop[self.fit], cell["window"])), None)


def refit_interval(cell: Cell) -> int:
    """The origins between fits, as a number: `refit_every: never` counts as more than any panel has."""
    every = cell.get("refit_every", 1)
    return _NEVER if every == "never" else int(every)


def grows_daily(cell: Cell) -> bool:
    """Whether the cell's first size decides only its first origin. From there on, a shorter one has the same fits."""
    return cell.get("scheme") == "expanding" and refit_interval(cell) == 1


def fit_settings(cell: Cell, *unread: str) -> Hashable:
    """Equal for cells that the same fits serve, given the axes that the fits do not read."""
    return cell.without(*unread, *["window"] * grows_daily(cell))


def earliest(cells: Sequence[Cell]) -> Cell:
    """Of cells that share their fits, one whose windows hold those of the others."""
    return min(cells, key=lambda cell: cell["window"])


def estimation_windows(
    usable_rows: NDArray[np.bool_], usable_origins: NDArray[np.bool_], lag: int, cell: Cell, span: range
) -> Windows:
    """The windows of the origins in `span`, by the cell's `window`, `scheme` and `refit_every`.

    Row s is known `lag` days after s: the horizon for a direct regression, 0 for a model of the series itself.
    Refits are counted from the panel's first origin, so they fall on the same days whatever the span.
    """
    rows, origins = np.flatnonzero(usable_rows), np.flatnonzero(usable_origins)
    known = np.searchsorted(rows, origins - lag, side="right")
    ready = known >= cell["window"]
    origins, known = origins[ready], known[ready]
    every = refit_interval(cell)
    wanted = np.arange(*np.searchsorted(origins, [span.start, span.stop]))
    periods = wanted // every
    fit = periods - periods[:1]
    refits = periods[np.diff(periods, prepend=-1) > 0] * every
    stop = known[refits]
    start = np.zeros_like(stop) if cell.get("scheme") == "expanding" else stop - cell["window"]
    return Windows(rows, start, stop, origins[wanted], fit)
