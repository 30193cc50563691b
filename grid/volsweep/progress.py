"""The progress bar. Time left follows the estimated cost of the work, since cells differ a thousandfold."""

import sys
import time

from tqdm import tqdm

_FORMAT = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed} elapsed, {remaining} left"


class Progress:
    def __init__(self, cells: int, cost: float, shown: bool) -> None:
        self._cells, self._done, self._cost = cells, 0, cost
        self._pause = 0.2 if sys.stderr.isatty() else 10.0
        self._drawn = time.monotonic()
        self._bar = tqdm(
            desc=self._label(),
            total=cost,
            bar_format=_FORMAT,
            disable=not shown or not cost,
            mininterval=self._pause,
            miniters=0,
            smoothing=0,
        )

    def _label(self) -> str:
        return f"{self._done:,}/{self._cells:,} cells"

    def cell_done(self) -> None:
        self._done += 1
        self._bar.set_description_str(self._label(), refresh=False)

    def cost_paid(self, cost: float) -> None:
        if not self._bar.disable:
            self._bar.update(min(cost, self._cost - self._bar.n))

    def tracked(self, cells: int) -> None:
        """Tracking can outlast the fits on a large sweep."""
        if not self._bar.disable and time.monotonic() - self._drawn > max(self._pause, 2):
            self._drawn = time.monotonic()
            self._bar.set_description_str(f"{self._label()}, {cells:,} in MLflow")

    def close(self, finished: bool) -> None:
        if finished and not self._bar.disable:
            self._bar.n = self._cost
        self._bar.close()
