"""Least squares from cross-products, for many windows at once. The arrays may be NumPy's or JAX's."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, TypeVar

REDUNDANT = 1e-13
"""A regressor is left out when those before it leave less than this share of its sum of squares unexplained."""

ByWindow = Any
T = TypeVar("T")


class Problem(NamedTuple):
    """One regression among numbered series, on the windows whose last rows are `ends`."""

    regressors: tuple[int, ...]
    target: int
    window: int | None
    """The rows in each window, or None for every row up to its last."""
    ends: range
    weighted: bool = False
    """Whether a row's weight is the inverse of its fitted value in the window's unweighted fit."""
    log: bool = False
    """Whether the target is a logarithm, so that the weight is the inverse of exp(fitted value)."""


class Solutions(NamedTuple):
    """The last axis of each part runs over windows."""

    coefficients: ByWindow
    squares: ByWindow
    """The residual sum of squares of the unweighted fit."""
    inflation: ByWindow
    """The inverse of the least unexplained share among the regressors kept. Rounding errors grow with it."""
    rank: ByWindow

    def take(self, start: int, stop: int | None = None) -> "Solutions":
        return Solutions(*(part[..., start:stop] for part in self))


class Factors(NamedTuple):
    """X'X as L D L'. A redundant regressor has zeros in both."""

    multipliers: list[list[ByWindow]]
    """For each regressor, minus its column of L below the diagonal."""
    inverse_pivots: list[ByWindow]
    inflation: ByWindow
    rank: ByWindow


def pairs(regressors: Sequence[T]) -> list[tuple[T, T]]:
    """The entries of X'X, in the order in which `factorised` takes them."""
    return list(combinations_with_replacement(regressors, 2))


def factorised(products: Sequence[ByWindow], regressors: int) -> Factors:
    """Elimination in the regressors' order, passing over the redundant ones (Goodnight 1979)."""
    xp, entries = products[0].__array_namespace__(), iter(products)
    rows = [[next(entries) for _ in range(row, regressors)] for row in range(regressors)]
    multipliers, inverse_pivots, inflation, rank = [], [], 1.0, xp.zeros(products[0].shape, xp.int32)
    for squares in [row[0] for row in rows]:
        (pivot, *others), *rows = rows
        kept = pivot > REDUNDANT * squares
        inverse_pivots.append(1 / xp.where(kept, pivot, xp.inf))
        negated = -inverse_pivots[-1]
        multipliers.append([other * negated for other in others])
        inflation, rank = xp.maximum(inflation, squares * inverse_pivots[-1]), rank + kept
        rows = [
            [_plus(entry, multiplier, other) for entry, other in zip(row, others[number:], strict=True)]
            for number, (row, multiplier) in enumerate(zip(rows, multipliers[-1], strict=True))
        ]
    return Factors(multipliers, inverse_pivots, inflation, rank)


def solved(factors: Factors, products: Sequence[ByWindow]) -> Solutions:
    """`products` holds X'y and then y'y, for as many of the first windows of `factors` as the target reaches."""
    *rest, squares = products
    xp, reach = squares.__array_namespace__(), slice(len(squares))
    scaled = []
    for multipliers, inverse in zip(factors.multipliers, factors.inverse_pivots, strict=True):
        head, *rest = rest
        rest = [_plus(entry, multiplier[reach], head) for entry, multiplier in zip(rest, multipliers, strict=True)]
        scaled.append(head * inverse[reach])
        squares = squares - head * scaled[-1]
    coefficients: list[ByWindow] = []
    for multipliers in reversed(factors.multipliers):
        value = scaled.pop()
        for multiplier, later in zip(multipliers, coefficients, strict=True):
            value += multiplier[reach] * later
        coefficients.insert(0, value)
    return Solutions(xp.stack(coefficients), squares, factors.inflation[reach], factors.rank[reach])


def reweighted(ordinary: Solutions, products: Sequence[ByWindow]) -> Solutions:
    """The weighted fits, from X'WX and then X'Wy. Their weights are only as accurate as the `ordinary` fits."""
    regressors, xp = len(ordinary.coefficients), ordinary.squares.__array_namespace__()
    fits = solved(factorised(products[:-regressors], regressors), [*products[-regressors:], ordinary.squares])
    return fits._replace(squares=ordinary.squares, inflation=xp.maximum(fits.inflation, ordinary.inflation))


def _plus(value: ByWindow, factor: ByWindow, other: ByWindow) -> ByWindow:
    """value + factor * other, with one new array."""
    product = factor * other
    product += value
    return product
