"""The normal, t, skewed t and Johnson SU at mean zero and variance one, with the parameters of R's rugarch.

`skew` and `shape` broadcast against each other and against the level, so one object serves every window.
What a likelihood needs of them also runs on JAX's tracers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import is_traced
from volkernels.core.status import Status
from volkernels.likelihood.walking import Likelihoods

Values = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Distribution(ABC):
    skew: Values
    shape: Values

    density: ClassVar[str]
    """Its name in `densities`."""
    lower: ClassVar[tuple[float, ...]]
    upper: ClassVar[tuple[float, ...]]
    usual: ClassVar[tuple[float, ...]]
    """The box and the starting point for the terms of `from_free`."""

    @classmethod
    @abstractmethod
    def from_free(cls, free: Values) -> Self:
        """From the optimiser's terms on the last axis: the likelihood is nearly quadratic in them, and normal at 0."""

    @abstractmethod
    def parameters(self) -> dict[str, Values]:
        """Those that are fitted, by name."""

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

    def status(self, fitted: Values) -> Values:
        """The fit's status, but NOT_CONVERGED where the likelihood still rises at the heaviest tails allowed."""
        heaviest = self.shape * self.upper[-1] < 1 + 1e-9 if self.upper else False
        return np.where(heaviest, np.maximum(fitted, Status.NOT_CONVERGED), fitted)

    def mean_absolute(self) -> Values:
        level = self.below_zero()
        return -2 * level * self.shortfall(level)

    @classmethod
    def constants_and_slopes(cls, free: NDArray[np.float64]) -> tuple[Values, Values]:
        """For rows of free terms, `constants` (rows, 5) and their derivatives (rows, terms, 5)."""

        def stacked(terms: Values) -> Any:
            return _namespace(terms).stack(cls.from_free(terms).constants(), axis=-1)

        if not free.shape[1]:
            return stacked(free), np.empty((len(free), 0, 5))
        if is_traced(free):
            return stacked(free), jax.vmap(jax.jacfwd(stacked))(free).swapaxes(1, 2)
        step = 1e-30  # a complex step is exact to rounding, and needs no compiling
        constants = stacked(free[:, None] + 1j * step * np.eye(free.shape[1]))
        return constants[:, 0].real, constants.imag / step


def distribution_named(name: str) -> type[Distribution]:
    if name not in DISTRIBUTIONS:
        raise ValueError(f"distribution must be one of {', '.join(DISTRIBUTIONS)}, not {name}")
    return DISTRIBUTIONS[name]


def with_errors(
    likelihood: Callable[[Values], Likelihoods],
    dynamics: Sequence[Values],
    kind: type[Distribution],
    free: Values,
    days: Values,
    after: Sequence[Values] = (),
) -> tuple[Values, Values, Values]:
    """Evaluate a `likelihood` whose parameters are `dynamics`, the four constants of `free`, and those `after` them.

    Returns the whole negative log-likelihood, its gradient in the other parameters, and that in `free`.
    """
    xp, count = free.__array_namespace__(), len(dynamics)
    constants, slopes = kind.constants_and_slopes(free)
    loss, by, _ = likelihood(xp.column_stack([*dynamics, constants[:, :4], *after]))
    by_free = (slopes * xp.column_stack([by[:, count : count + 4], -days])[:, None]).sum(axis=2)
    return loss - days * constants[:, 4], xp.column_stack([by[:, :count], by[:, count + 4 :]]), by_free


def _namespace(values: Values) -> Any:
    return jnp if is_traced(values) else np


def _log_gamma(values: Values) -> Any:
    from scipy.special import loggamma

    return jax.lax.lgamma(values) if is_traced(values) else loggamma(values)


class Normal(Distribution):
    """`skew` and `shape` only give it the other distributions' dimensions."""

    density, lower, upper, usual = "normal", (), (), ()

    @classmethod
    def from_free(cls, free: Values) -> Self:
        return cls(np.ones(free.shape[:-1]), np.full(free.shape[:-1], np.inf))

    def parameters(self) -> dict[str, Values]:
        return {}

    def mirrored(self) -> Self:
        return self

    def constants(self) -> tuple[Values, ...]:
        zero = np.zeros(np.shape(self.skew))
        return zero, zero, zero, zero, zero - np.log(2 * np.pi) / 2

    def quantile(self, level: ArrayLike) -> Values:
        from scipy.special import ndtri

        return np.asarray(ndtri(level) + np.zeros(np.shape(self.skew)))

    def shortfall(self, level: ArrayLike) -> Values:
        return np.asarray(-np.exp(-(self.quantile(level) ** 2) / 2) / np.sqrt(2 * np.pi) / np.asarray(level))

    def below_zero(self) -> Values:
        return np.full(np.shape(self.skew), 0.5)


class SkewedT(Distribution):
    """Fernández and Steel (1998): a t with `shape` degrees of freedom, stretched by `skew` above its mode and
    by 1 / `skew` below it."""

    density = "sst"
    lower: ClassVar[tuple[float, ...]] = (-2.3, 1 / 300)
    upper: ClassVar[tuple[float, ...]] = (2.3, 1 / 2.05)
    usual: ClassVar[tuple[float, ...]] = (0, 1 / 8)

    @classmethod
    def from_free(cls, free: Values) -> Self:
        return cls(_namespace(free).exp(free[..., 0]), 1 / free[..., 1])

    def parameters(self) -> dict[str, Values]:
        return {"nu": self.shape, "skew": self.skew}

    def mirrored(self) -> Self:
        return type(self)(1 / self.skew, self.shape)

    def constants(self) -> tuple[Values, ...]:
        xi, nu = self.skew, self.shape
        absolute, mean, deviation = self._moments()
        weight, peak = deviation**2 / (nu - 2), absolute * (nu - 1) / (nu - 2) * deviation / (xi + 1 / xi)
        return -mean / deviation, weight * xi**2, weight / xi**2, (nu + 1) / 2, _namespace(nu).log(peak)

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
        xi, nu, xp = self.skew, self.shape, _namespace(self.shape)
        absolute = 2 * xp.sqrt((nu - 2) / np.pi) / (nu - 1) * xp.exp(_log_gamma((nu + 1) / 2) - _log_gamma(nu / 2))
        mean = absolute * (xi - 1 / xi)
        return absolute, mean, xp.sqrt(xi**2 + 1 / xi**2 - 1 - mean**2)

    def _symmetric(self, level: ArrayLike) -> tuple[Values, Values]:
        """Whether the quantile lies below the mode, and the negative unit-variance t that is stretched to it."""
        from scipy.special import stdtrit

        share, nu, level = 1 / (1 + self.skew**2), self.shape, np.asarray(level)
        below = level < share
        return below, stdtrit(nu, np.where(below, level / share, (1 - level) / (1 - share)) / 2) * np.sqrt(1 - 2 / nu)


class StudentT(SkewedT):
    lower, upper, usual = SkewedT.lower[1:], SkewedT.upper[1:], SkewedT.usual[1:]

    @classmethod
    def from_free(cls, free: Values) -> Self:
        return cls(np.ones(free.shape[:-1]), 1 / free[..., 0])

    def parameters(self) -> dict[str, Values]:
        return {"nu": self.shape}


class JohnsonSU(Distribution):
    """Johnson (1949): sinh((n + `skew`) / `shape`) for a standard normal n. SciPy's `johnsonsu(-skew, shape)`."""

    density, lower, upper, usual = "jsu", (-5, 0.02), (5, 2), (0, 0.5)

    @classmethod
    def from_free(cls, free: Values) -> Self:
        return cls(free[..., 0] / free[..., 1], 1 / free[..., 1])

    def parameters(self) -> dict[str, Values]:
        return {"shape": self.shape, "skew": self.skew}

    def mirrored(self) -> Self:
        return type(self)(-self.skew, self.shape)

    def constants(self) -> tuple[Values, ...]:
        mean, deviation = self._moments()
        peak = self.shape * deviation / np.sqrt(2 * np.pi)
        return -mean / deviation, deviation, self.skew, self.shape, _namespace(peak).log(peak)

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
        xp = _namespace(self.shape)
        growth, lean = xp.exp(1 / self.shape**2), self.skew / self.shape
        return xp.sqrt(growth) * xp.sinh(lean), xp.sqrt((growth - 1) * (growth * xp.cosh(2 * lean) + 1) / 2)


DISTRIBUTIONS: dict[str, type[Distribution]] = {"normal": Normal, "t": StudentT, "sst": SkewedT, "jsu": JohnsonSU}
