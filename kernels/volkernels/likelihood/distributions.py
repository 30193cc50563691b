"""The skewed t and Johnson SU distributions at mean zero and variance one, with the parameters of R's rugarch.

`skew` and `shape` broadcast against each other and against the level, so one object serves every window.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Values = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Distribution(ABC):
    skew: Values
    shape: Values

    lower: ClassVar[tuple[float, float]]
    upper: ClassVar[tuple[float, float]]
    usual: ClassVar[tuple[float, float]]
    """The box and the starting point for the two terms of `from_free`."""

    @classmethod
    @abstractmethod
    def from_free(cls, lean: Values, weight: Values) -> Self:
        """From the optimiser's terms, in which the likelihood is nearly quadratic and the normal lies at (0, 0)."""

    @abstractmethod
    def mirrored(self) -> Self:
        """The distribution of -z."""

    @abstractmethod
    def constants(self) -> tuple[Values, ...]:
        """The four constants of the penalty in `densities`, and the log-density plus that penalty."""

    @abstractmethod
    def quantile(self, level: ArrayLike) -> Values: ...

    @abstractmethod
    def shortfall(self, level: ArrayLike) -> Values:
        """The mean of z below its `level` quantile."""

    @abstractmethod
    def below_zero(self) -> Values:
        """The probability that z is negative."""

    def mean_absolute(self) -> Values:
        level = self.below_zero()
        return -2 * level * self.shortfall(level)

    @classmethod
    def constants_and_slopes(cls, free: NDArray[np.float64]) -> tuple[Values, Values]:
        """For rows of free terms, `constants` (rows, 5) and their derivatives (rows, 2, 5), by a complex step."""
        step = 1e-30
        nudged = free[:, None] + 1j * step * np.eye(2)
        constants = np.stack(cls.from_free(nudged[..., 0], nudged[..., 1]).constants(), axis=-1)
        return constants[:, 0].real, constants.imag / step


class SkewedT(Distribution):
    """Fernández and Steel (1998): a t with `shape` degrees of freedom, stretched by `skew` above its mode and
    by 1 / `skew` below it."""

    lower, upper, usual = (-2.3, 1 / 300), (2.3, 1 / 2.05), (0, 1 / 8)

    @classmethod
    def from_free(cls, lean: Values, weight: Values) -> Self:
        return cls(np.exp(lean), 1 / weight)

    def mirrored(self) -> Self:
        return type(self)(1 / self.skew, self.shape)

    def constants(self) -> tuple[Values, ...]:
        xi, nu = self.skew, self.shape
        absolute, mean, deviation = self._moments()
        weight, peak = deviation**2 / (nu - 2), absolute * (nu - 1) / (nu - 2) * deviation / (xi + 1 / xi)
        return -mean / deviation, weight * xi**2, weight / xi**2, (nu + 1) / 2, np.log(peak)

    def quantile(self, level: ArrayLike) -> Values:
        _, mean, deviation = self._moments()
        below, t = self._symmetric(level)
        return (np.where(below, t / self.skew, -t * self.skew) - mean) / deviation

    def shortfall(self, level: ArrayLike) -> Values:
        xi, nu = self.skew, self.shape
        absolute, mean, deviation = self._moments()
        below, t = self._symmetric(level)
        beyond = absolute / (xi + 1 / xi) * (1 + t**2 / (nu - 2)) ** ((1 - nu) / 2)
        return (np.where(below, -beyond / xi**2, mean - beyond * xi**2) / np.asarray(level) - mean) / deviation

    def below_zero(self) -> Values:
        from scipy.special import stdtr

        stretch, nu = np.maximum(self.skew, 1 / self.skew), self.shape
        t = np.abs(self._moments()[1]) / stretch * np.sqrt(nu / (nu - 2))
        far_side = 2 * stdtr(nu, -t) / (1 + stretch**-2.0)
        return np.where(self.skew < 1, far_side, 1 - far_side)

    def _moments(self) -> tuple[Values, Values, Values]:
        """The mean of |t| at unit variance, and the mean and standard deviation after stretching."""
        from scipy.special import loggamma

        xi, nu = self.skew, self.shape
        absolute = 2 * np.sqrt((nu - 2) / np.pi) / (nu - 1) * np.exp(loggamma((nu + 1) / 2) - loggamma(nu / 2))
        mean = absolute * (xi - 1 / xi)
        return absolute, mean, np.sqrt(xi**2 + 1 / xi**2 - 1 - mean**2)

    def _symmetric(self, level: ArrayLike) -> tuple[Values, Values]:
        """Whether the quantile lies below the mode, and the negative unit-variance t that is stretched to it."""
        from scipy.special import stdtrit

        share, nu, level = 1 / (1 + self.skew**2), self.shape, np.asarray(level)
        below = level < share
        return below, stdtrit(nu, np.where(below, level / share, (1 - level) / (1 - share)) / 2) * np.sqrt(1 - 2 / nu)


class JohnsonSU(Distribution):
    """Johnson (1949): sinh((n + `skew`) / `shape`) for a standard normal n. SciPy's `johnsonsu(-skew, shape)`."""

    lower, upper, usual = (-5, 0.02), (5, 2), (0, 0.5)

    @classmethod
    def from_free(cls, lean: Values, weight: Values) -> Self:
        return cls(lean / weight, 1 / weight)

    def mirrored(self) -> Self:
        return type(self)(-self.skew, self.shape)

    def constants(self) -> tuple[Values, ...]:
        mean, deviation = self._moments()
        return -mean / deviation, deviation, self.skew, self.shape, np.log(self.shape * deviation / np.sqrt(2 * np.pi))

    def quantile(self, level: ArrayLike) -> Values:
        from scipy.special import ndtri

        mean, deviation = self._moments()
        return (np.sinh((ndtri(level) + self.skew) / self.shape) - mean) / deviation

    def shortfall(self, level: ArrayLike) -> Values:
        from scipy.special import ndtr, ndtri

        mean, deviation = self._moments()
        normal, weight, tilt = ndtri(level), 1 / self.shape, np.exp(self.skew / self.shape)
        below = np.exp(weight**2 / 2) * (tilt * ndtr(normal - weight) - ndtr(normal + weight) / tilt) / 2
        return (below / np.asarray(level) - mean) / deviation

    def below_zero(self) -> Values:
        from scipy.special import ndtr

        return np.asarray(ndtr(self.shape * np.arcsinh(self._moments()[0]) - self.skew))

    def _moments(self) -> tuple[Values, Values]:
        growth, lean = np.exp(1 / self.shape**2), self.skew / self.shape
        return np.sqrt(growth) * np.sinh(lean), np.sqrt((growth - 1) * (growth * np.cosh(2 * lean) + 1) / 2)


DISTRIBUTIONS: dict[str, type[Distribution]] = {"sst": SkewedT, "jsu": JohnsonSU}
