"""Daily losses of variance forecasts, and of VaR and ES forecasts in the left tail. Arguments broadcast together."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy
from jaxtyping import Array
from numpy.typing import ArrayLike, NDArray

from volkernels.core.compiling import kernel, pad

_CHUNK = 2**15
"""Values in each call. Losses work value by value, so one shape serves any number of models and days."""


def squared_error(actual: ArrayLike, forecast: ArrayLike) -> NDArray[np.float64]:
    return _by_chunks(_squared_error, (actual, forecast))


def absolute_error(actual: ArrayLike, forecast: ArrayLike) -> NDArray[np.float64]:
    return _by_chunks(_absolute_error, (actual, forecast))


def patton(actual: ArrayLike, forecast: ArrayLike, b: float, zero_as: float = 1.0) -> NDArray[np.float64]:
    """Patton (2011), eq. 24: QLIKE at b = -2, and half the squared error at b = 0.

    For b <= -2 the term that holds the outcome alone is infinite at zero. There, and nowhere else, a zero outcome
    counts as `zero_as`, which leaves every difference between two forecasts exact.
    """
    if np.any(np.less(actual, 0)) or np.any(np.less_equal(forecast, 0)) or zero_as <= 0:
        raise ValueError("actual must not be negative, and forecast and zero_as must be positive")
    if b == -2:
        return _by_chunks(_qlike, (actual, forecast), float(zero_as))
    if b == -1:
        return _by_chunks(_entropy, (actual, forecast))
    return _by_chunks(_power, (actual, forecast), float(b), float(zero_as if b < -2 else 0))


def pinball(returns: ArrayLike, var: ArrayLike, level: float) -> NDArray[np.float64]:
    return _by_chunks(_pinball, (returns, var), _checked(level))


def fz0(returns: ArrayLike, var: ArrayLike, es: ArrayLike, level: float) -> NDArray[np.float64]:
    """Patton, Ziegel and Chen (2019)."""
    return _by_chunks(_fz0, (returns, var, _negative(es)), _checked(level))


def fzg(returns: ArrayLike, var: ArrayLike, es: ArrayLike, level: float) -> NDArray[np.float64]:
    """Fissler, Ziegel and Gneiting (2015). It depends on the unit of the returns."""
    return _by_chunks(_fzg, (returns, var, es), _checked(level))


def asymmetric_laplace(returns: ArrayLike, var: ArrayLike, es: ArrayLike, level: float) -> NDArray[np.float64]:
    """The AL log score of Taylor (2019)."""
    return _by_chunks(_asymmetric_laplace, (returns, var, _negative(es)), _checked(level))


def _checked(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie in (0, 1), not {level}")
    return float(level)


def _negative(es: ArrayLike) -> ArrayLike:
    if np.any(np.greater_equal(es, 0)):
        raise ValueError("es must be negative; for the right tail, negate the returns and both forecasts")
    return es


def _by_chunks(loss: Callable[..., Array], arrays: Sequence[ArrayLike], *scalars: float) -> NDArray[np.float64]:
    broadcast = np.broadcast_arrays(*(np.asarray(array, np.float64) for array in arrays))
    flat = [array.ravel() for array in broadcast]
    values = np.empty(broadcast[0].size)
    for first in range(0, len(values), _CHUNK):
        chunk = values[first : first + _CHUNK]
        pieces = [array[first : first + _CHUNK] for array in flat]
        if len(chunk) < _CHUNK:
            pieces = [pad(piece, _CHUNK, fill=piece[0]) for piece in pieces]
        chunk[:] = np.asarray(loss(*pieces, *scalars))[: len(chunk)]
    return values.reshape(broadcast[0].shape)


@kernel()
def _squared_error(actual: Array, forecast: Array) -> Array:
    return (actual - forecast) ** 2


@kernel()
def _absolute_error(actual: Array, forecast: Array) -> Array:
    return jnp.abs(actual - forecast)


@kernel()
def _qlike(actual: Array, forecast: Array, zero_as: float) -> Array:
    return actual / forecast - jnp.log(jnp.where(actual == 0, zero_as, actual) / forecast) - 1


@kernel()
def _entropy(actual: Array, forecast: Array) -> Array:
    return forecast - actual + xlogy(actual, actual / forecast)


@kernel()
def _power(actual: Array, forecast: Array, b: float, zero_as: float) -> Array:
    slope = forecast ** (b + 1)
    rise = (jnp.where(actual == 0, zero_as, actual) ** (b + 2) - slope * forecast) / (b + 2)
    return (rise - slope * (actual - forecast)) / (b + 1)


def _shortfall(returns: Array, var: Array, level: float) -> Array:
    """The ES that one day implies, given its VaR."""
    return var - jnp.maximum(var - returns, 0) / level


def _tick(returns: Array, var: Array, level: float) -> Array:
    return (returns - var) * jnp.where(returns < var, level - 1, level)


@kernel()
def _pinball(returns: Array, var: Array, level: float) -> Array:
    return _tick(returns, var, level)


@kernel()
def _fz0(returns: Array, var: Array, es: Array, level: float) -> Array:
    return _shortfall(returns, var, level) / es + jnp.log(-es) - 1


@kernel()
def _fzg(returns: Array, var: Array, es: Array, level: float) -> Array:
    of_var = jnp.maximum(var - returns, 0) - level * var
    return of_var + jax.nn.sigmoid(es) * (es - _shortfall(returns, var, level)) - jax.nn.softplus(es) + np.log(2)


@kernel()
def _asymmetric_laplace(returns: Array, var: Array, es: Array, level: float) -> Array:
    return -jnp.log((level - 1) / es) - _tick(returns, var, level) / (level * es)
