"""The recursions, for the left tail: CAViaR (Engle and Manganelli 2004), and those of Patton, Ziegel and Chen (2019).

    pinball = (r - v) * (level - hit),    FZ0 = hit * (r - v) / (level * e) + v / e + log(-e) - 1,    hit = (r <= v)

Where e = ratio * v, FZ0 is least at ratio = 1 + mean(max(r / v - 1, 0)) / level, and its mean is then that of
log(-v), plus log(ratio). So the ratio is never searched for.

Each recursion is traced inside kernels, with a lane for each candidate. Returns are in units in which the empirical
VaR of a reference window is -1, and every path starts there. The search moves a `point`, whose terms are of order one
and cut across the losses' ridges. A term called `root` is the root of one less a persistence.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from volkernels.core.newton import Floats

Lanes = tuple[Array, ...]

MOST_PERSISTENCE = 0.9999
LEAST_VAR = 1e-3
"""A path is refused if its VaR comes closer to zero than this, where FZ0 falls without bound."""

_ROOT = (np.sqrt(1 - MOST_PERSISTENCE), 1)
_FREE = (-np.inf, np.inf)


class Reference(NamedTuple):
    """What is known of the reference window, in its own units."""

    level: Any
    ratio: Any
    """The empirical ES over the empirical VaR."""
    rise: Any
    """The mean of max(r, 0)."""
    fall: Any
    """The mean of max(-r, 0)."""
    square: Any


class Day(NamedTuple):
    following: Lanes
    term: Array | float = 0.0
    factor: Array | float = 1.0
    """The day's loss is `term + power * log(factor)`, so that one log can serve many days."""
    excess: Array | float = 0.0
    """max(r / v - 1, 0), where the loss is FZ0 at the best ratio."""


@dataclass(frozen=True)
class Recursion(ABC):
    bounds: ClassVar[tuple[tuple[float, float], ...]]
    usual: ClassVar[tuple[tuple[float, float], ...]]
    """For each term of a point, the range from which the search sets out."""
    steady: ClassVar[tuple[float, ...]]
    """A point whose VaR is constant, which no window refuses."""
    banded: ClassVar[int] = 0
    """The term along which the local minima lie furthest apart."""
    power: ClassVar[float] = 0

    def observed(self, returns: Array) -> Array:
        """What `day` reads of each return."""
        return returns

    @abstractmethod
    def coefficients(self, point: Array, known: Reference) -> Lanes: ...

    @abstractmethod
    def first(self, known: Reference) -> tuple[Any, ...]:
        """The state on the reference window's first day."""

    @abstractmethod
    def day(self, coefficients: Lanes, state: Lanes, r: Array, level: Array) -> Day: ...

    @abstractmethod
    def tails(self, state: Lanes) -> Lanes:
        """The VaR, and the ES if it is not a multiple of that."""

    @abstractmethod
    def allows(self, state: Lanes) -> Array:
        """Whether ES <= VaR < -LEAST_VAR."""

    @abstractmethod
    def parameters(self, coefficients: Floats, ratio: Floats, unit: float, known: Reference) -> dict[str, Floats]:
        """As the papers write them, for the returns `unit` times those fitted. A negative unit is the right tail."""


def _on_hits(hit: Array, value: Callable[[], Array]) -> Array:
    """`hit * value()`. On most days no lane has a hit, and an exponential or a root is saved."""
    return lax.cond(hit.any(), lambda: jnp.where(hit, value(), 0), lambda: jnp.zeros(hit.shape))


class Caviar(Recursion):
    """next v = b0 + b1 * v + b2 * max(r, 0) + b3 * max(-r, 0). With `tilt` held at zero, it is symmetric."""

    bounds = (_ROOT, _FREE, _FREE, _FREE)
    usual = ((0.05, 0.4), (-0.05, 0.05), (-0.8, 0.1), (-0.3, 0.6))
    steady = (0.3, 0, 0, 0)

    def coefficients(self, point: Array, known: Reference) -> Lanes:
        root, drift, slope, tilt = point
        b2, b3 = root * (slope + tilt), root * (slope - tilt)
        return root * (drift - root) - b2 * known.rise - b3 * known.fall, 1 - root**2, b2, b3

    def first(self, known: Reference) -> tuple[Any, ...]:
        return (-1.0,)

    def day(self, coefficients: Lanes, state: Lanes, r: Array, level: Array) -> Day:
        (b0, b1, b2, b3), (v,) = coefficients, state
        following = b0 + b2 * jnp.maximum(r, 0) + b3 * jnp.maximum(-r, 0) + b1 * v
        return Day((following,), jnp.maximum(level * (r - v), (level - 1) * (r - v)))

    def tails(self, state: Lanes) -> Lanes:
        return state

    def allows(self, state: Lanes) -> Array:
        return state[0] < -LEAST_VAR

    def parameters(self, coefficients: Floats, ratio: Floats, unit: float, known: Reference) -> dict[str, Floats]:
        b0, b1, b2, b3 = coefficients
        b2, b3 = (b2, b3) if unit > 0 else (-b3, -b2)
        return {"b0": b0 * unit, "b1": b1, "b2": b2, "b3": b3, "es_ratio": ratio}


class OneFactor(Recursion):
    """v = a * exp(k),  e = b * exp(k),  next k = beta * k + gamma * (hit * r / (level * e) - 1).

    The state is x = log(-v), and next x = drift + beta * x + kick * hit * r / v.
    """

    bounds = (_ROOT, (0, np.inf), _FREE)
    usual = ((0.02, 0.16), (0.12, 0.45), (-0.4, 0.4))
    steady = (0.3, 0, 0)

    def observed(self, returns: Array) -> Array:
        return jnp.log(jnp.maximum(-returns, 0))

    def coefficients(self, point: Array, known: Reference) -> Lanes:
        root, jump, size = point
        decay = jump * known.level
        return size * (decay + root**2) - decay, 1 - root**2, jump / known.ratio

    def first(self, known: Reference) -> tuple[Any, ...]:
        return (0.0,)

    def day(self, coefficients: Lanes, state: Lanes, r: Array, level: Array) -> Day:
        (drift, beta, kick), (x,) = coefficients, state
        over_var = _on_hits(r >= x, lambda: jnp.exp(r - x))
        return Day((drift + beta * x + kick * over_var,), x, excess=jnp.maximum(over_var - 1, 0))

    def tails(self, state: Lanes) -> Lanes:
        return (-jnp.exp(state[0]),)

    def allows(self, state: Lanes) -> Array:
        return state[0] > np.log(LEAST_VAR)

    def parameters(self, coefficients: Floats, ratio: Floats, unit: float, known: Reference) -> dict[str, Floats]:
        drift, beta, kick = coefficients
        gamma = kick * known.level * ratio
        a = -unit * np.exp((drift + gamma) / (1 - beta))
        return {"beta": beta, "gamma": gamma, "a": a, "b": a * ratio}


class TwoFactors(Recursion):
    """next v = w_v + b_v * v + a_vv * s_v + a_ve * s_e,    s_v = -v * (hit - level),
    next e = w_e + b_e * e + a_ev * s_v + a_ee * s_e,    s_e = hit * r / level - e.

    A hit of the usual size moves the VaR by `jump`, and each further unit by `slope`. Slopes may not be negative:
    such fits do well in their window, and answer the next crash with a smaller VaR.
    """

    bounds = (_ROOT, _FREE, _FREE, _FREE, _FREE, (0, np.inf), _FREE, _FREE)
    usual = ((0.03, 0.18), (-0.2, 0.2), (-0.3, 0.2), (-0.15, 0.1), (0.15, 0.7), (0, 0.4), (-0.25, 0.05), (-0.05, 0.12))
    steady = (0.3, 0, 0, 0, 0, 0, 0, 0)
    banded = 4
    power = 1

    def coefficients(self, point: Array, known: Reference) -> Lanes:
        root, more_root, size, more_size, jump, slope, more_jump, more_slope = point
        root_e, slope_e = jnp.clip(root * (1 + more_root), *_ROOT), jnp.maximum(slope + more_slope, 0)

        def equation(scale: Any, root: Array, size: Array, jump: Array, slope: Array) -> Lanes:
            w = -(root**2) - size * (root**2 + jump * known.level)
            return scale * w, 1 - root**2, scale * (slope * known.ratio - jump), scale * slope * known.level

        of_e = equation(known.ratio, root_e, size + more_size, jump + more_jump, slope_e)
        return *equation(1, root, size, jump, slope), *of_e

    def first(self, known: Reference) -> tuple[Any, ...]:
        return -1.0, -known.ratio

    def day(self, coefficients: Lanes, state: Lanes, r: Array, level: Array) -> Day:
        (w_v, b_v, a_vv, a_ve, w_e, b_e, a_ev, a_ee), (v, e) = coefficients, state
        hit = jnp.where(r <= v, 1.0, 0.0)
        s_v, s_e = v * (level - hit), hit * (r / level) - e
        following = w_v + b_v * v + a_vv * s_v + a_ve * s_e, w_e + b_e * e + a_ev * s_v + a_ee * s_e
        return Day(following, (jnp.minimum(r - v, 0) * (1 / level) + v) / e - 1, -e)

    def tails(self, state: Lanes) -> Lanes:
        return state

    def allows(self, state: Lanes) -> Array:
        return (state[0] < -LEAST_VAR) & (state[1] <= state[0])

    def parameters(self, coefficients: Floats, ratio: Floats, unit: float, known: Reference) -> dict[str, Floats]:
        named = dict(zip(("w_v", "b_v", "a_vv", "a_ve", "w_e", "b_e", "a_ev", "a_ee"), coefficients, strict=True))
        return named | {name: named[name] * unit for name in ("w_v", "w_e")}


class GarchFz(Recursion):
    """v = a * s,  e = b * s,  next s^2 = omega + alpha * r^2 + beta * s^2. The state is v^2.

    Only a * s and b * s can be told from data, so the long-run s^2 is set to the reference window's mean square.
    """

    bounds = (_ROOT, (0, 1), (-30, 30))
    usual = ((0.05, 0.5), (0.2, 1), (-0.2, 0.2))
    steady = (0.3, 0, 0)
    power = 0.5

    def coefficients(self, point: Array, known: Reference) -> Lanes:
        root, share, size = point
        renewed = root**2 * jnp.exp(2 * size)
        return renewed * (1 - share), renewed * share / known.square, 1 - root**2

    def first(self, known: Reference) -> tuple[Any, ...]:
        return (1.0,)

    def day(self, coefficients: Lanes, state: Lanes, r: Array, level: Array) -> Day:
        (floor, news, beta), (square,) = coefficients, state
        excess = _on_hits(jnp.minimum(r, 0) ** 2 >= square, lambda: -r / jnp.sqrt(square) - 1)
        return Day((floor + news * r**2 + beta * square,), factor=square, excess=excess)

    def tails(self, state: Lanes) -> Lanes:
        return (-jnp.sqrt(state[0]),)

    def allows(self, state: Lanes) -> Array:
        return state[0] > LEAST_VAR**2

    def parameters(self, coefficients: Floats, ratio: Floats, unit: float, known: Reference) -> dict[str, Floats]:
        floor, news, beta = coefficients
        square = (floor / known.square + news) / (1 - beta)
        a = -np.sign(unit) * np.sqrt(square)
        return {"omega": floor / square * unit**2, "alpha": news / square, "beta": beta, "a": a, "b": a * ratio}
