"""The progress bar. Time left follows the estimated cost of the work, since cells differ a thousandfold."""

import sys
import time

from tqdm import tqdm

_FORMAT = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed} elapsed{postfix}"
_ENOUGH_TO_EXTRAPOLATE = 0.02


class Progress:
    def __init__(self, cells: int, cost: float, shown: bool) -> None:
        self._cells, self._done, self._cost, self._paid = cells, 0, cost, 0.0
        self._first_fit: tuple[float, float] | None = None
        self._bar = tqdm(
            desc=self._label(),
            total=cost,
            bar_format=_FORMAT,
            disable=not shown or not cost,
            mininterval=0.2 if sys.stderr.isatty() else 10,
            miniters=0,
        )

    def _label(self) -> str:
        return f"{self._done:,}/{self._cells:,} cells"

    def paid(self, cost: float, cells: int) -> None:
        """The pace is taken from the first task on, so that the start of the workers does not count."""
        self._done += cells
        self._bar.set_description_str(self._label(), refresh=False)
        self._first_fit = self._first_fit or (time.monotonic(), self._paid + cost)
        cost = min(cost, self._cost - self._paid)
        self._paid += cost
        if self._paid - self._first_fit[1] > _ENOUGH_TO_EXTRAPOLATE * self._cost:
            pace = (time.monotonic() - self._first_fit[0]) / (self._paid - self._first_fit[1])
            self._bar.set_postfix_str(f"{tqdm.format_interval(pace * (self._cost - self._paid))} left", refresh=False)
        self._bar.update(cost)

    def tracked(self, cells: int) -> None:
        """Tracking can outlast the fits on a large sweep."""
        self._bar.set_postfix_str(f"{cells:,} in MLflow", refresh=False)
        self._bar.update(0)

    def close(self, finished: bool) -> None:
        if finished and not self._bar.disable:
            self._bar.n = self._cost
            self._bar.set_postfix_str("00:00 left", refresh=False)
        self._bar.close()
