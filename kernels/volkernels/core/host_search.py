"""The search as a CPU runs it. The loop is NumPy's, so it costs no compiling, and a finished window costs nothing."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volkernels.core import search as rules
from volkernels.core.newton import Floats, held_at_first, newton_leg
from volkernels.core.objective import Indices
from volkernels.core.search import Limits, Search
from volkernels.core.status import Status

Function = Callable[[Floats, Indices], Any]


def search_on_host(
    objective: Function,
    curvature: Function | None,
    limits: Limits,
    start: Floats,
    windows: Indices,
    hessian: Floats | None,
) -> tuple[NDArray[Any], ...]:
    """Each window's best point, its value, its Hessian as last measured, and its status."""
    count, size = start.shape
    last_measured = np.tile(np.eye(size), (count, 1, 1)) if hessian is None else hessian.copy()

    def evaluate(point: Floats, rows: Indices) -> tuple[Floats, Floats]:
        if not len(rows):
            return np.empty(0), np.empty_like(point)
        return rules.screened(*map(np.asarray, objective(point, windows[rows])[:2]))

    def measure(search: Search, rows: Indices, trial: Floats, trying: Indices) -> tuple[Search, Floats, Floats]:
        """Also the values and gradients of other rows' trials, which share the objective's call."""
        if curvature:
            found, (value, gradient) = np.asarray(curvature(search.point, windows[rows])), evaluate(trial, trying)
        else:
            shifted = search.point[:, None] + rules.shifts(search.point, limits)[:, :, None] * np.eye(size)
            points = np.concatenate([trial, shifted.reshape(-1, size)])
            value, gradient = evaluate(points, np.concatenate([trying, np.repeat(rows, size)]))
            found = rules.differenced(search, gradient[len(trial) :].reshape(-1, size, size), limits)
        search = rules.measured(search, found)
        last_measured[rows] = search.hessian
        return search, value[: len(trial)], gradient[: len(trial)]

    point = start.copy()
    value, gradient = evaluate(point, np.arange(count))
    status = np.where(np.isfinite(value), Status.NOT_CONVERGED, Status.FAILED).astype(np.int8)
    rows = np.flatnonzero(np.isfinite(value))
    search = rules.begun(point[rows], value[rows], gradient[rows], last_measured[rows])
    if hessian is None and len(rows):
        search = measure(search, rows, point[:0], rows[:0])[0]
    for _ in range(limits.max_steps):
        if not len(rows):
            break
        step = _newton_step(search, limits)
        ends, measures, verdict = rules.judged(search, step, limits)
        if ends.any():
            ended, going = rows[ends], np.flatnonzero(~ends)
            point[ended], value[ended], status[ended] = search.point[ends], search.value[ends], verdict[ends]
            search, step, measures, rows = _take(search, going), step[going], measures[going], rows[going]
        trial, length = rules.trial_of(search, step, limits)
        if measures.any():
            anew, moving = np.flatnonzero(measures), np.flatnonzero(~measures)
            measured, *found = measure(_take(search, anew), rows[anew], trial[moving], rows[moving])
            parts = measured, rules.tried(_take(search, moving), trial[moving], length[moving], *found)
            search = _take(Search(*map(np.concatenate, zip(*parts, strict=True))), np.argsort(np.r_[anew, moving]))
        else:
            search = rules.tried(search, trial, length, *evaluate(trial, rows))
    point[rows], value[rows] = search.point, search.value
    return point, value, last_measured, status


def _newton_step(search: Search, limits: Limits) -> Floats:
    model = search.hessian, search.gradient, limits.lower - search.point, limits.upper - search.point
    step, held, blocked = newton_leg(*model, np.zeros_like(search.point), held_at_first(*model[1:]))
    rows = np.flatnonzero(blocked)
    for _ in range(step.shape[1] - 1):
        if not len(rows):
            break
        step[rows], held[rows], blocked = newton_leg(*(array[rows] for array in (*model, step, held)))
        rows = rows[blocked]
    return np.asarray(step)


def _take(search: Search, rows: Indices) -> Search:
    return Search(*(field.take(rows, axis=0) for field in search))
