"""The linear algebra of a quasi-Newton step, for many small problems at once. The first axis is the problem."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_FLATTEST = 1e-9


def positive_definite(hessian: Floats) -> Floats:
    """Mirror negative eigenvalues and lift tiny ones, at unit diagonal so that the parameters' units do not matter."""
    finite = np.where(np.isfinite(hessian), hessian, 0)
    scale = np.sqrt(np.maximum(np.abs(np.einsum("mkk->mk", finite)), 1e-4))
    outer = scale[:, :, None] * scale[:, None]
    values, vectors = np.linalg.eigh(finite / outer)
    return (vectors * np.maximum(np.abs(values), _FLATTEST)[:, None]) @ vectors.transpose(0, 2, 1) * outer


def bfgs_update(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """Learn from the `change` in gradient over `step`, damped to stay positive definite (Powell 1978)."""
    expected = np.einsum("mij,mj->mi", hessian, step)
    bend, seen = np.einsum("mk,mk->m", step, expected), np.einsum("mk,mk->m", step, change)
    trust = np.where(seen < 0.2 * bend, 0.8 * bend / (bend - seen), 1)[:, None]
    gained = (trust * change + (1 - trust) * expected) / np.sqrt(np.maximum(seen, 0.2 * bend))[:, None]
    lost = expected / np.sqrt(bend)[:, None]
    updated = hessian + gained[:, :, None] * gained[:, None] - lost[:, :, None] * lost[:, None]
    return np.where(np.isfinite(updated).all(axis=(1, 2), keepdims=True), updated, hessian)


def boxed_newton_step(hessian: Floats, gradient: Floats, lowest: Floats, highest: Floats) -> Floats:
    """A step between `lowest` and `highest` down the quadratic model.

    It heads for the model's minimum, holds the first parameter that meets a bound there, and goes on with the rest.
    """
    step = np.zeros_like(gradient)
    held = ((lowest >= 0) & (gradient > 0)) | ((highest <= 0) & (gradient < 0))
    rows = np.arange(len(gradient))
    for _ in range(gradient.shape[1]):
        slope = gradient[rows] + np.einsum("mij,mj->mi", hessian[rows], step[rows])
        direction = _solve_free(hessian[rows], -slope, ~held[rows])
        room = np.where(direction > 0, highest[rows], lowest[rows]) - step[rows]
        shares = np.divide(room, direction, out=np.full_like(room, np.inf), where=direction != 0)
        share = shares.min(axis=1)
        step[rows] += np.clip(share, 0, 1)[:, None] * direction
        held[rows, shares.argmin(axis=1)] = True
        rows = rows[share < 1]
        if not len(rows):
            break
    return step


def _solve_free(matrix: Floats, right: Floats, free: NDArray[np.bool_]) -> Floats:
    reduced = matrix * (free[:, :, None] & free[:, None])
    diagonal = np.einsum("mkk->mk", reduced)
    diagonal[:] = np.where(free, diagonal * (1 + 1e-12) + 1e-300, 1)  # rounding must never leave it singular
    return np.asarray(np.linalg.solve(reduced, (right * free)[:, :, None])[:, :, 0])
