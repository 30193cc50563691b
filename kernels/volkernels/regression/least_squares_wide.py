"""Many least-squares problems on a GPU, which pays for each launch and transfer: one of each serves them all."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy.typing import NDArray

from volkernels.core.compiling import kernel, pad, padded_size
from volkernels.core.layout import current_layout
from volkernels.core.transfers import to_host
from volkernels.regression.normal_equations import Problem, Solutions, factorised, pairs, reweighted, solved
from volkernels.regression.weight_band import TILE, Band

Floats = NDArray[np.float64]


def solve_wide(series: Sequence[Floats], problems: Sequence[Problem]) -> dict[Problem, Solutions]:
    """Half of the layout's memory holds the results, and half the work. More problems take more calls."""
    rows = padded_size(max(problem.ends.stop for problem in problems), 4 * TILE)
    regressors = max(len(problem.regressors) for problem in problems)
    # A series of zeros comes last. It is redundant, and so stands in for the regressors that a small model lacks.
    table = pad([pad(values[:rows], rows) for values in series], padded_size(len(series) + 1, 16))
    layout = current_layout()
    most = layout.batch(2 * 8 * rows * 2 * (regressors + 3), len(problems))
    lanes = layout.batch(2 * 8 * rows * (2 * TILE + 2 * (regressors + 2) ** 2), most)
    # Problems run side by side for as long as the one with the longest window.
    problems = sorted(problems, key=lambda problem: problem.window or rows)
    solutions: dict[Problem, Solutions] = {}
    for first in range(0, len(problems), most):
        solutions |= _solve_some(table, problems[first : first + most], regressors, lanes)
    return solutions


def _solve_some(table: Floats, problems: Sequence[Problem], regressors: int, lanes: int) -> dict[Problem, Solutions]:
    def unweighted(problem: Problem) -> tuple[int, ...]:
        zeros = [len(table) - 1] * (regressors - len(problem.regressors))
        return (*problem.regressors, *zeros, problem.target, problem.window or table.shape[1])

    ordinary = {key: number for number, key in enumerate(dict.fromkeys(map(unweighted, problems)))}
    weighted = {problem: number for number, problem in enumerate(p for p in problems if p.weighted)}
    steps = [(ordinary[unweighted(p)], p.log, p.ends.start // TILE, -(-p.ends.stop // TILE)) for p in weighted]
    designs = pad(list(ordinary), padded_size(len(ordinary), 1), fill=1)
    bands = pad(np.array(steps, np.int64).reshape(-1, 4), padded_size(len(steps), 1) if steps else 0)
    found = to_host(solve_table(table, designs, bands, lanes=min(1 << lanes.bit_length() - 1, len(designs))))
    solutions = {}
    for problem in problems:
        number = weighted[problem] if problem.weighted else ordinary[unweighted(problem)]
        own = Solutions(*(part[number] for part in found[problem.weighted])).take(problem.ends.start, problem.ends.stop)
        solutions[problem] = own._replace(coefficients=own.coefficients[: len(problem.regressors)])
    return solutions


@kernel(static=["lanes"])
def solve_table(
    table: Float[Array, "series rows"],
    designs: Int[Array, "ordinary columns"],
    bands: Int[Array, "weighted 4"],
    lanes: int,
) -> list[Solutions]:
    """The unweighted fits of every window, and the weighted ones if there are any, `lanes` problems at a time.

    A row of `designs` holds the regressors, the target and the window. One of `bands` holds a row number of `designs`,
    whether the target is a logarithm, and the range of tiles whose windows are wanted.
    """
    regressors = designs.shape[1] - 2

    def unweighted(design: Array) -> Solutions:
        series = table[design[:-1]]
        left, right = np.array([*pairs(range(regressors)), *((k, regressors) for k in range(regressors + 1))]).T
        sums = list(_trailing(jnp.add, series[left] * series[right], design[-1], 0))
        return solved(factorised(sums[: -regressors - 1], regressors), sums[-regressors - 1 :])

    def weighted(band: Array) -> Solutions:
        number, log, first, stop = band[0], band[1] > 0, band[2], band[3]
        series, window = table[designs[number, :-1]], designs[number, -1]
        fits = Solutions(*(part[number] for part in ordinary))
        floor = _trailing(jnp.minimum, jnp.where(log | (series[-1] > 0), series[-1], jnp.inf), window, jnp.inf)
        chunks = jnp.arange(table.shape[1] // TILE)
        sums_of = Band(series, jnp.vstack([fits.coefficients, floor]), window, log).sums
        sums = jax.vmap(sums_of, out_axes=1)(chunks, (chunks >= first) & (chunks < stop))
        return reweighted(fits, list(sums.reshape(len(sums), -1)))

    ordinary: Solutions = lax.map(unweighted, designs, batch_size=lanes)
    return [ordinary, lax.map(weighted, bands, batch_size=min(lanes, len(bands)))] if len(bands) else [ordinary]


def _trailing(operation: Callable[[Array, Array], Array], values: Array, window: Array, neutral: float) -> Array:
    """`operation` over each row's last `window` rows, or as many as there are, from runs of 1, 2, 4, ... rows."""
    rows, blank = values.shape[-1], jnp.full_like(values, neutral)

    def delayed(values: Array, length: Array) -> Array:
        return lax.dynamic_slice_in_dim(jnp.concatenate([blank, values], -1), rows - length, rows, values.ndim - 1)

    def double(bit: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (result, runs), length = state, 1 << bit
        result = jnp.where(window & length, operation(runs, delayed(result, length)), result)
        return result, operation(runs, delayed(runs, length))

    return jnp.asarray(lax.fori_loop(0, rows.bit_length(), double, (blank, values))[0])
