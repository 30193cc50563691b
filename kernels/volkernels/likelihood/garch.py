"""GARCH(1,1) and GJR-GARCH(1,1) with a constant mean, by normal maximum likelihood, as the arch package has them:

    r[t] = mu + e[t]
    v[t+1] = omega + (alpha + gamma * (e[t] < 0)) * e[t]^2 + beta * v[t],    alpha + gamma / 2 + beta <= 1

The recursion starts from a backcast: a weighted mean of the window's first squared deviations from its mean.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from volkernels.core.newton import Floats
from volkernels.core.optimiser import Indices, Problem
from volkernels.core.status import Status
from volkernels.core.windows import Window
from volkernels.likelihood.garch_likelihoods import garch_likelihood
from volkernels.likelihood.series_windows import SeriesWindows

_COLD_STARTS = np.array([[0.03, 0.07, 0.9], [0.002, 0.005, 0.993], [0.2, 0.1, 0.7], [0.7, 0.2, 0.1]])
"""omega, alpha and beta at unit variance. Each level of persistence can have an optimum of its own."""
LEAST_OMEGA = 1e-10

_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)


class GarchFits(NamedTuple):
    mu: Float[np.ndarray, " windows"]
    omega: Float[np.ndarray, " windows"]
    alpha: Float[np.ndarray, " windows"]
    gamma: Float[np.ndarray, " windows"]
    beta: Float[np.ndarray, " windows"]
    first: Float[np.ndarray, " windows"]
    """The variance of the window's first day."""
    log_likelihood: Float[np.ndarray, " windows"]
    status: Int[np.ndarray, " windows"]


class Garch:
    """The model on the windows of one series. Without `asymmetric`, gamma is zero.

    The optimiser's terms turn the constraints into a box. They are mu and omega in standard units, `up` = alpha, the
    share that beta takes of the room that is left, and for GJR the share that `down` = alpha + gamma takes of 2 - up.
    """

    def __init__(self, returns: ArrayLike, window: Window, asymmetric: bool = False) -> None:
        self.windows = windows = SeriesWindows.of(returns, window)
        self.asymmetric = asymmetric
        self.mean, self.deviation = windows.means(windows.values), windows.deviations()
        self.scale = self.deviation[windows.leaders]
        days = windows.start[:, None] + np.arange(len(_BACKCAST_WEIGHTS))
        weights = _BACKCAST_WEIGHTS * (days < windows.stop[:, None])
        squares = (windows.values.take(days, mode="clip") - self.mean[:, None]) ** 2
        self.backcast = (weights * squares).sum(axis=1) / weights.sum(axis=1)

    def fit(self, wanted: ArrayLike | None = None) -> GarchFits:
        """The fits of the `wanted` windows, by default of all. None depends on which others are wanted."""
        numbers, size = self.windows.numbers(wanted), 4 + self.asymmetric
        lower, upper = [-np.inf, LEAST_OMEGA, 0, 0, 0][:size], [np.inf, np.inf, 1, 1, 1][:size]
        problem = Problem(self._objective, lower, upper, difference=1e-7, tolerance=1e-7)
        found = self.windows.minimise(problem, self._cold_starts, numbers)
        first, mu, omega, up, down, beta = self._parameters(found.parameters, numbers).T
        flat, days = self.windows.constant[numbers], (self.windows.stop - self.windows.start)[numbers]
        omega, up, down, beta, first = np.where(flat, 0, [omega, up, down, beta, first])
        return GarchFits(
            np.where(flat, self.windows.values[self.windows.start[numbers]], mu),
            *(omega, up, down - up, beta, first),
            -found.value - days / 2 * np.log(2 * np.pi),
            np.where(flat, Status.CONSTANT_WINDOW, found.status).astype(np.int8),
        )

    def next_variance(self, fits: GarchFits, numbers: Indices, stop: Indices) -> Floats:
        """For day `stop[i]`, by running `fits[i]` on from the start of its window, which is `numbers[i]`."""
        parameters = np.column_stack([fits.first, fits.mu, fits.omega, fits.alpha, fits.alpha + fits.gamma, fits.beta])
        return garch_likelihood(parameters, self.windows.start[numbers], stop, self.windows.values).state

    def residuals(self, fit: GarchFits, number: int) -> Floats:
        """The standardised residuals of a window, given its fit as a tuple of scalars."""
        from scipy.signal import lfilter

        errors = self.windows.values[self.windows.start[number] : self.windows.stop[number]] - fit.mu
        if fit.status == Status.CONSTANT_WINDOW:
            return errors
        news = fit.omega + (fit.alpha + fit.gamma * (errors < 0)) * errors**2
        return np.asarray(errors / np.sqrt(lfilter([1], [1, -fit.beta], np.r_[fit.first, news[:-1]])))

    def _cold_starts(self, numbers: Indices) -> Floats:
        omega, alpha, beta = _COLD_STARTS.T[:, :, None]
        scale = self.scale[numbers]
        terms = (self.mean[numbers] / scale, omega * (self.deviation[numbers] / scale) ** 2, alpha, beta / (1 - alpha))
        return np.stack(np.broadcast_arrays(*terms, *[alpha / (2 - alpha)] * self.asymmetric), axis=-1)

    def _parameters(self, point: Floats, numbers: Indices) -> Floats:
        scale, up = self.scale[numbers], point[:, 2]
        down = point[:, 4] * (2 - up) if self.asymmetric else up
        omega, news = point[:, 1] * scale**2, (up + down) / 2
        beta = point[:, 3] * (1 - news)
        first = omega + (news + beta) * self.backcast[numbers]
        return np.column_stack([first, point[:, 0] * scale, omega, up, down, beta])

    def _objective(self, point: Floats, numbers: Indices) -> tuple[Floats, Floats]:
        windows, parameters = self.windows, self._parameters(point, numbers)
        loss, by, _ = garch_likelihood(parameters, windows.start[numbers], windows.stop[numbers], windows.values)
        scale, up, down = self.scale[numbers], parameters[:, 3], parameters[:, 4]
        by_persistence = by[:, 0] * self.backcast[numbers]
        by_beta = by[:, 5] + by_persistence
        by_up, by_down = by.T[3:5] + (by_persistence - by_beta * point[:, 3]) / 2
        gradient = [by[:, 1] * scale, (by[:, 2] + by[:, 0]) * scale**2, by_up, by_beta * (1 - (up + down) / 2)]
        if self.asymmetric:
            gradient.append(by_down * (2 - up))
        gradient[2] = by_up + by_down * (-point[:, 4] if self.asymmetric else 1)
        return np.where(windows.constant[numbers], np.nan, loss), np.column_stack(gradient)


def variance_path(fits: GarchFits, following: Floats, steps: int) -> Float[np.ndarray, "windows steps"]:
    """The expected variance on each of the next `steps` days, given that of the first."""
    path = np.empty((len(following), steps))
    path[:, 0] = following
    for step in range(1, steps):
        path[:, step] = fits.omega + (fits.alpha + fits.gamma / 2 + fits.beta) * path[:, step - 1]
    return path
