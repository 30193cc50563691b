"""A joint regression on one regressor, cut down to the rows near its VaR, so that resamples of it are cheap.

A row that lies above the VaR has a loss that is smooth in its regressor and does not depend on its return. Any weighted
sum of such losses is therefore a weighted sum over a few Chebyshev nodes, which stand in for those rows. The choice of
rows follows Portnoy and Koenker (1997). A fit that leaves the region where this is exact must be made again in full.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial.chebyshev import chebpts1, chebvander

from volkernels.regression.tail_design import BLOCK

_NODES = 16
_MOST_RATIO = 2.5
"""If the ES less the maximum varies by no more than this factor between the nodes, their error is below 1e-10."""
_OUTERMOST = 6
"""The rows at each end of the regressor's range that are kept, so that outliers do not stretch the nodes."""
_DEVIATIONS = 4
_CHUNK = 16  # draws whose counts stay in the cache as doubles


class Condensed(NamedTuple):
    x: Float[np.ndarray, "rows 2"]
    y: Float[np.ndarray, " rows"]
    kept: Int[np.ndarray, " kept"]
    shares: Float[np.ndarray, "rows nodes"]
    """How much of each row that is not kept goes to each node. Some shares are negative."""
    ends: Float[np.ndarray, "2 2"]
    """The regressors at both ends of the nodes' range."""

    @staticmethod
    def size(rows: int, level: float) -> int | None:
        """How many rows and nodes it takes, or None where too little would be saved."""
        wanted = rows * level + _DEVIATIONS * np.sqrt(2 * rows * level) + 2 * _OUTERMOST + _NODES
        size = BLOCK * int(np.ceil(wanted / BLOCK))
        return size if 2 * size <= rows else None

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, var: Float[np.ndarray, "2"], size: int) -> Self | None:
        """Keep the rows that are fewest standard errors above the whole sample's `var`."""
        order = np.argsort(x[:, 1], kind="stable")
        ends, spread = x[order[[_OUTERMOST, -1 - _OUTERMOST]]], np.abs(np.median(y) - x @ var)
        centre, reach = ends[:, 1].mean(), np.ptp(ends[:, 1]) / 2
        if not (reach > 1e-6 * abs(centre) and spread.any()):
            return None
        standard = np.column_stack([x[:, 0], (x[:, 1] - centre) / reach])
        influence = standard @ np.linalg.pinv(standard.T / np.maximum(spread, spread.mean() / 5) @ standard)
        height = (y - x @ var) / np.sqrt((influence @ (standard.T @ standard) * influence).sum(axis=1))
        height[np.r_[order[:_OUTERMOST], order[-_OUTERMOST:]]] = -np.inf
        kept = np.sort(np.argsort(height, kind="stable")[: size - _NODES])
        shares = chebvander(np.clip(standard[:, 1], -1, 1), _NODES - 1)
        shares = shares @ np.linalg.inv(chebvander(chebpts1(_NODES), _NODES - 1))
        shares[kept] = 0
        return cls(x, y, kept, shares, ends)

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The regressors and returns of the kept rows, and then of the nodes, which lie above any VaR."""
        nodes = self.ends.mean(axis=0) + chebpts1(_NODES)[:, None] * (self.ends[1] - self.ends[0]) / 2
        return np.r_[self.x[self.kept], nodes], np.r_[self.y[self.kept], np.full(_NODES, self.y.max())]

    def weights(self, counts: Int[np.ndarray, "draws rows"]) -> Float[np.ndarray, "draws size"]:
        chunks = [counts[first : first + _CHUNK] @ self.shares for first in range(0, len(counts), _CHUNK)]
        return np.hstack([counts[:, self.kept], np.concatenate(chunks)])

    def exact(self, counts: np.ndarray, var: np.ndarray, es: np.ndarray) -> Bool[np.ndarray, " draws"]:
        """Whether each draw's fit is also that of its full rows."""
        reached = self.y <= np.maximum(self.x * var.min(axis=0), self.x * var.max(axis=0)).sum(axis=1)
        reached[self.kept] = False
        crossed = (var @ self.x[reached].T >= self.y[reached]) & (counts[:, reached] > 0)
        depths = self.y.max() - es @ self.ends.T
        smooth = depths.max(axis=1) < _MOST_RATIO * depths.min(axis=1)
        return np.asarray(smooth & ~crossed.any(axis=1) & ((var @ self.ends.T).max(axis=1) < self.y.max()))
