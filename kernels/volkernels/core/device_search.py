"""The search as a GPU runs it: one loop inside a kernel takes a whole batch from its starts to its optima.

Every round evaluates one point for each window, whichever that window needs next: its start, a trial, or one of the
shifted points that measure its curvature. So the objective is compiled once, and no window waits for another.
"""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from volkernels.core import search as rules
from volkernels.core.newton import held_at_first, newton_leg
from volkernels.core.objective import Traceable
from volkernels.core.search import Fits, Limits, Search
from volkernels.core.status import Status

T = TypeVar("T")

# What a window does next. From 0 up, it is measuring its curvature, and that is the parameter to shift.
_START, _STEP, _DONE = -3, -2, -1


class _Lanes(NamedTuple):
    search: Search
    task: Array
    steps: Array
    gradients: Array
    """At the shifted points, so far."""
    last_measured: Array
    status: Array


def to_optima(
    start: Array,
    hessian: Array,
    cold: Array,
    active: Array,
    limits: Limits,
    own: Any,
    shared: Any,
    function: Traceable,
    curvature: Traceable | None,
) -> Fits:
    """What `search_on_host` gives, for the `active` rows. If they start `cold`, `hessian` is measured afresh."""
    count, size = start.shape
    last_column = 0 if curvature else size - 1

    def advance(lanes: _Lanes) -> _Lanes:
        search, task, steps, gradients, last_measured, status = lanes
        stepping = task == _STEP
        step = _newton_step(search, limits, stepping)
        verdict = rules.judged(search, step, limits)
        status = jnp.where(stepping & verdict.ends, verdict.status, status)
        task = jnp.where(stepping, jnp.select([verdict.ends, verdict.measures], [_DONE, 0], _STEP), task)

        trial, length = rules.trial_of(search, step, limits)
        shifting = task[:, None] == jnp.arange(size)
        asked = where(task == _STEP, trial, search.point + shifting * rules.shifts(search.point, limits))
        value, gradient = rules.screened(*function(asked, own, shared)[:2])

        search = where(task == _STEP, rules.tried(search, trial, length, value, gradient), search)
        search = where(task == _START, rules.begun(start, value, gradient, hessian), search)
        gradients = jnp.where(shifting[:, :, None], gradient[:, None], gradients)

        def measure() -> Search:
            if curvature:
                return rules.measured(search, curvature(search.point, own, shared))
            return rules.measured(search, rules.differenced(search, gradients, limits))

        complete = task == last_column
        search = where(complete, jax.lax.cond(complete.any(), measure, lambda: search), search)
        refused = (task == _START) & ~jnp.isfinite(value)
        first = jnp.where(cold, 0, _STEP)
        task = jnp.select([refused, task == _START, complete, task >= 0], [_DONE, first, _STEP, task + 1], task)
        steps += stepping
        task = jnp.where((task == _STEP) & (steps >= limits.max_steps), _DONE, task)
        status = jnp.where(refused, int(Status.FAILED), status)
        return _Lanes(search, task, steps, gradients, where(complete, search.hessian, last_measured), status)

    zeros = jnp.zeros(count, int)
    unseen = rules.begun(start, jnp.zeros(count), jnp.zeros_like(start), hessian)
    task = jnp.where(active, zeros + _START, _DONE)
    lanes = _Lanes(unseen, task, zeros, jnp.zeros_like(hessian), hessian, zeros + int(Status.NOT_CONVERGED))
    lanes = jax.lax.while_loop(lambda lanes: (lanes.task != _DONE).any(), advance, lanes)
    return Fits(lanes.search.point, lanes.search.value, lanes.last_measured, lanes.status.astype(np.int8))


def _newton_step(search: Search, limits: Limits, wanted: Array) -> Array:
    model = search.hessian, search.gradient, limits.lower - search.point, limits.upper - search.point

    def leg(carried: tuple[Any, ...]) -> tuple[Any, ...]:
        legs, step, held, going = carried
        further, held, blocked = newton_leg(*model, step, held)
        return legs + 1, where(going, further, step), held, going & blocked

    def unfinished(carried: tuple[Any, ...]) -> Any:
        return (carried[0] < search.point.shape[1]) & carried[3].any()

    first = (0, jnp.zeros_like(search.point), held_at_first(*model[1:]), wanted)
    return jax.lax.while_loop(unfinished, leg, first)[1]


def where(rows: Array, chosen: T, other: T) -> T:
    def choose(one: Array, another: Array) -> Array:
        return jnp.where(rows.reshape(-1, *[1] * (one.ndim - 1)), one, another)

    return jax.tree.map(choose, chosen, other)
