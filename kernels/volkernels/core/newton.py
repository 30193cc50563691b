"""The linear algebra of a quasi-Newton step, for many small problems at once. The first axis is the problem.

Each function works in the namespace of its arguments: NumPy's on the host, and JAX's inside a kernel.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = Any
"""A NumPy or JAX array with a row for each problem."""

_FLATTEST = 1e-9
_TOUCHING = 1e-12  # a step to a bound may stop short of it by rounding


def positive_definite(hessian: Rows) -> Rows:
    """Mirror negative eigenvalues and lift tiny ones, at unit diagonal so that the parameters' units do not matter."""
    xp = hessian.__array_namespace__()
    finite = xp.where(xp.isfinite(hessian), hessian, 0)
    scale = xp.sqrt(xp.maximum(xp.abs(xp.einsum("mkk->mk", finite)), 1e-4))
    outer = scale[:, :, None] * scale[:, None]
    values, vectors = xp.linalg.eigh(finite / outer)
    return (vectors * xp.maximum(xp.abs(values), _FLATTEST)[:, None]) @ vectors.transpose(0, 2, 1) * outer


def bfgs_update(hessian: Rows, step: Rows, change: Rows, wanted: Rows) -> Rows:
    """Where `wanted`, learn from the `change` in gradient over `step`, staying positive definite (Powell 1978)."""
    xp = hessian.__array_namespace__()
    expected = xp.einsum("mij,mj->mi", hessian, step)
    bend, seen = xp.einsum("mk,mk->m", step, expected), xp.einsum("mk,mk->m", step, change)
    trust = xp.where(seen < 0.2 * bend, 0.8 * bend / (bend - seen), 1)[:, None]
    gained = (trust * change + (1 - trust) * expected) / xp.sqrt(xp.maximum(seen, 0.2 * bend))[:, None]
    both = xp.stack([gained, expected / xp.sqrt(bend)[:, None]], axis=1)
    both = xp.where((wanted & xp.isfinite(xp.einsum("mtk,mtk->m", both, both)))[:, None, None], both, 0)
    return hessian + both.transpose(0, 2, 1) @ (both * np.array([[1.0], [-1.0]]))


def held_at_first(gradient: Rows, lowest: Rows, highest: Rows) -> Rows:
    """The parameters that lie on a bound and are pushed against it."""
    return ((lowest >= -_TOUCHING) & (gradient > 0)) | ((highest <= _TOUCHING) & (gradient < 0))


def newton_leg(hessian: Rows, gradient: Rows, lowest: Rows, highest: Rows, step: Rows, held: Rows) -> tuple[Rows, ...]:
    """Go on from `step` towards the quadratic model's minimum, within the bounds, moving none that is `held`.

    It gives the longer step, `held` with the first parameter to meet a bound, and whether one did. A whole step is
    legs from zero until none does.
    """
    xp, size = hessian.__array_namespace__(), gradient.shape[1]
    direction = _solve_free(hessian, -(gradient + xp.einsum("mij,mj->mi", hessian, step)), ~held)
    shares = xp.where(direction != 0, (xp.where(direction > 0, highest, lowest) - step) / direction, np.inf)
    share = shares.min(axis=1)
    met = np.arange(size) == shares.argmin(axis=1)[:, None]
    return step + xp.minimum(xp.maximum(share, 0), 1)[:, None] * direction, held | met, share < 1


def _solve_free(matrix: Rows, right: Rows, free: Rows) -> Rows:
    xp, size = matrix.__array_namespace__(), right.shape[1]
    reduced = matrix * (free[:, :, None] & free[:, None])
    diagonal = xp.where(free, xp.einsum("mkk->mk", matrix) * (1 + 1e-12) + 1e-300, 1)  # never singular by rounding
    if xp is np:
        np.einsum("mkk->mk", reduced)[:] = diagonal
    else:
        reduced = xp.where(np.eye(size, dtype=bool), diagonal[:, None], reduced)
    return xp.linalg.solve(reduced, (right * free)[:, :, None])[:, :, 0]
