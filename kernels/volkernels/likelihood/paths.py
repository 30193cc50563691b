"""Returns over several days, by simulating one origin's fitted model.

The draws are a Latin hypercube: on every day the paths take the same evenly spaced quantiles of the errors, in an
order that depends on the seed and the day alone. So the tails are met in their exact proportion, a forecast moves
only when its model does, and a horizon's paths do not depend on which other horizons are asked for.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, islice

import numpy as np

from volkernels.core.newton import Floats
from volkernels.likelihood.distributions import Distribution
from volkernels.likelihood.egarch import EgarchFits
from volkernels.likelihood.garch import GarchFits
from volkernels.likelihood.realized_garch import RealizedGarchFits

_NODES = 257


class Draws:
    def __init__(self, paths: int, days: int, seed: int) -> None:
        self.levels, self.seed = (np.arange(paths) + 0.5) / paths, seed
        self.orders = [np.random.default_rng([seed, day]).permutation(paths) for day in range(days)]

    def of_distribution(self, errors: Distribution) -> Floats:
        """The quantiles at `levels`. Exact ones are slow, so they are interpolated between normal scores."""
        scores, nodes, node_levels = self._scores
        return np.interp(scores, nodes, errors.quantile(node_levels))

    def of_sample(self, ordered: Floats) -> Floats:
        return ordered[(self.levels * len(ordered)).astype(int)]

    @cached_property
    def noises(self) -> list[Floats]:
        """For each day, standard normal quantiles in an order of their own."""
        return [
            np.random.default_rng([self.seed, day, 1]).permutation(self._scores[0]) for day in range(len(self.orders))
        ]

    @cached_property
    def _scores(self) -> tuple[Floats, Floats, Floats]:
        from scipy.special import ndtr, ndtri

        scores = ndtri(self.levels)
        nodes = np.linspace(scores[0], scores[-1], _NODES)
        return scores, nodes, ndtr(nodes)


def egarch_days(
    fit: EgarchFits, errors: Distribution, latest: float, log_variance: float, pushes: Floats, draws: Draws
) -> Iterator[Floats]:
    """Each day's returns on every path, for a fit of scalars. `pushes[k]` is slopes'x of day k + 1 after the origin."""
    shocks = draws.of_distribution(errors)
    news = (fit.omega + fit.alpha * shocks + fit.gamma * (np.abs(shocks) - errors.mean_absolute())) / 2
    returns, log_sigma = np.asarray(latest), np.asarray(log_variance / 2)
    for order, push in zip(draws.orders, pushes, strict=True):
        returns = np.exp(log_sigma) * shocks.take(order) + fit.phi * returns + fit.mu
        yield returns
        log_sigma = news.take(order) + fit.beta * log_sigma + push / 2


def garch_days(fit: GarchFits, shocks: Floats, variance: float, draws: Draws) -> Iterator[Floats]:
    """The same, given the errors' quantiles at the draws' levels."""
    growth = (fit.alpha + fit.gamma * (shocks < 0)) * shocks**2 + fit.beta
    variances = np.asarray(variance)
    for order in draws.orders:
        yield np.sqrt(variances) * shocks.take(order) + fit.mu
        variances = growth.take(order) * variances + fit.omega


def realized_garch_days(fit: RealizedGarchFits, shocks: Floats, variance: float, draws: Draws) -> Iterator[Floats]:
    """The same. The measure's own noise is drawn apart from the returns' errors."""
    news = (fit.omega + fit.gamma * (fit.xi + fit.tau1 * shocks + fit.tau2 * (shocks**2 - 1))) / 2
    log_sigma = np.log(variance) / 2
    for order, noise in zip(draws.orders, draws.noises, strict=True):
        yield np.exp(log_sigma) * shocks.take(order) + fit.mu
        if variance > 0:
            log_sigma = news.take(order) + fit.gamma * fit.sigma_u / 2 * noise + fit.persistence * log_sigma


def summed(days: Iterable[Floats], horizons: Sequence[int]) -> dict[int, Floats]:
    """For each horizon, the paths' total changes, sorted."""
    totals = enumerate(accumulate(islice(days, max(horizons))), 1)
    return {day: np.sort(total) for day, total in totals if day in horizons}


def compounded(days: Iterable[Floats], horizons: Sequence[int]) -> dict[int, Floats]:
    """For each horizon, the paths' simple returns in percent, sorted. A price that reaches zero stays there."""
    found, price = {}, np.asarray(100.0)
    with np.errstate(over="ignore", invalid="ignore"):
        for day, returns in enumerate(islice(days, max(horizons)), 1):
            price = np.maximum(0.01 * returns + 1, 0) * price
            if day in horizons:
                found[day] = np.sort(price) - 100
    return found
