"""One loss of every setting on every asset, on one clock and in comparable units."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from volsweep.evaluation.across.periods import Clock, PeriodSums, unit_of
from volsweep.evaluation.leaders.selection import lowest

_SAME = 1e-8
"""Losses that agree this closely in every period differ by rounding alone."""


class Pool:
    """`rows[a]` gives the setting of each cell of asset a. Every asset has a scored origin and a competing cell."""

    def __init__(
        self, assets: Sequence[PeriodSums], rows: Sequence[NDArray[np.intp]], settings: int, loss: str
    ) -> None:
        self.loss, self.clock = loss, Clock(assets)
        self.origins = self.clock.origins.sum(axis=1)
        self.sums = np.zeros((settings, len(assets), len(self.clock)))
        self.has = np.zeros((settings, len(assets)), bool)
        self.searching = np.zeros(settings, bool)
        """The settings that search the grid. They are ranked, but are not among those to choose from."""
        for place, (asset, own) in enumerate(zip(assets, rows, strict=True)):
            self.searching[own] = asset.searching
            competing = ~np.isnan(asset.losses[loss][:, 0])
            self.sums[own[competing], place] = self.clock.spread(place, asset.losses[loss][competing])
            self.has[own[competing], place] = True
        self._sizes = [self.clock.spread(place, asset.sizes) for place, asset in enumerate(assets)]
        self._own = assets

        self.original = self._originals()
        """For each setting, the first one that has the same losses wherever this one runs; usually itself."""
        self.distinct = (self.original == np.arange(settings)) & self.has.any(axis=1)
        reach = np.where(self.searching, 0, self.has.sum(axis=1))
        widest = self.distinct & (reach == reach.max())
        means = self.sums.sum(axis=2) / self.origins
        self.units = np.empty(len(assets))
        for place, has in enumerate(self.has.T):
            typical = has & (widest if (has & widest).any() else self.distinct)
            self.units[place] = unit_of(loss, means[typical, place], self._sizes[place].sum() / self.origins[place])
        self.means = means / self.units
        """Settings by assets."""
        own_means = self.mean(self.means, self.has)
        self.anchor = int(np.flatnonzero(widest)[lowest(own_means[widest])])
        """The best of the settings that run on the most assets."""
        gaps = self.mean(self.means - self.means[self.anchor], self.has & self.has[self.anchor])
        self.values = np.where(self.has.any(axis=1), (own_means[self.anchor] + gaps)[self.original], np.nan)
        """Each setting is set against the anchor on the assets that both have, so that easy assets flatter none."""

    def mean(self, by_asset: NDArray[np.float64], among: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Along the last axis. Every scored origin counts the same, so a short history counts less."""
        weights = among * self.origins
        total = weights.sum(axis=-1)
        return np.asarray((by_asset * weights).sum(axis=-1) / np.where(total > 0, total, np.nan))

    def covering(self, assets: NDArray[np.bool_]) -> NDArray[np.intp]:
        """The distinct settings that run on all of `assets`."""
        return np.flatnonzero(self.distinct & self.has[:, assets].all(axis=1))

    def series(self, settings: NDArray[np.intp], assets: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Settings by periods: the sum over `assets`, in the periods that hold an origin of one of them."""
        total = np.einsum("sap,a->sp", self.sums, assets / self.units)
        return np.asarray(total[settings][:, self.clock.origins[assets].any(axis=0)])

    def followed(self, settings: NDArray[np.intp], assets: NDArray[np.bool_], first: int) -> tuple[float, int]:
        """The pooled loss and the switches of taking the best of `settings` so far, starting from `first`.

        The choice sees only targets that ended before the period's first day, in units known by then: another market's
        day may end after ours.
        """
        settings = settings[~self.searching[settings]]
        scores, informed = np.zeros((len(settings), len(self.clock))), np.zeros(len(self.clock), bool)
        for place in np.flatnonzero(assets).tolist():
            origins = self.clock.origins[place]
            held = np.flatnonzero(origins)
            ended = self.clock.spread(place, self._own[place].ended, np.maximum)[held]
            known = np.searchsorted(ended, self.clock.first_days)
            so_far, count = np.cumsum(self.sums[settings, place][:, held], axis=1), np.cumsum(origins[held])
            units = unit_of(self.loss, so_far / count, np.cumsum(self._sizes[place][held]) / count)
            scores += np.where(known > 0, (so_far / units)[:, known - 1], 0)
            informed |= known > 0
        chosen = np.where(informed, settings[lowest(scores)], first)
        earned = self.sums[chosen, :, np.arange(len(chosen))].sum(axis=0) / self.origins / self.units
        return float(self.mean(earned, assets)), int(np.count_nonzero(np.diff(chosen)))

    def _originals(self) -> NDArray[np.intp]:
        original, totals = np.arange(len(self.has)), np.abs(self.sums).sum(axis=2)
        found = np.zeros(len(original), bool)
        for setting in np.lexsort((-self.has.sum(axis=1), self.searching)):
            if len(assets := np.flatnonzero(self.has[setting])):
                total = totals[:, assets[0]]
                for other in np.flatnonzero(found & (np.abs(total - total[setting]) <= 3 * _SAME * total[setting])):
                    own, theirs = self.sums[setting, assets], self.sums[other, assets]
                    margin = _SAME * (np.abs(own) + np.median(np.abs(own), axis=1, keepdims=True))
                    if self.has[other, assets].all() and (np.abs(own - theirs) <= margin).all():
                        original[setting] = other
                        break
                found[setting] = original[setting] == setting
        return original
