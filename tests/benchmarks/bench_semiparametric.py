"""CAViaR and the FZ0 models beside SciPy's simplex search over a compiled recursion: their speed, and their minima."""

import shutil

import numpy as np
from arch.data import sp500

from benchmarks.harness import Measurement, Missing, benchmark, cold_and_warm, timed
from support.semiparametric_oracles import PARAMETERS, Loss, cold_search, simplex
from volkernels.semiparametric.rolling import rolling_tails

REFITS, WINDOW, LEVEL = 3000, 1500, 0.025
STRETCHES, FITS_IN_STRETCH = 6, 40
SAMPLED = 60


def returns():
    if not shutil.which("g++"):
        raise Missing("g++ is not installed")
    return 100 * sp500.load()["Adj Close"].pct_change().iloc[1 : REFITS + WINDOW]


def warm_scipy(model, series):
    """The sampled windows, the peer's losses on them, and its time for all. Its cold starts are not counted."""
    numbers, losses, seconds = [], [], 0
    for first in np.linspace(0, REFITS - FITS_IN_STRETCH - 1, STRETCHES, dtype=int):
        fit = cold_search(Loss(model, series, WINDOW, LEVEL, first))
        for number in range(first + 1, first + 1 + FITS_IN_STRETCH):
            loss = Loss(model, series, WINDOW, LEVEL, number)
            fit, spent = timed(lambda loss=loss, fit=fit: simplex(loss, fit.x))
            numbers.append(number)
            losses.append(fit.fun)
            seconds += spent
    return np.array(numbers), np.array(losses), seconds / len(numbers) * REFITS


@benchmark()
def refits():
    series = returns().to_numpy()
    for model in PARAMETERS:
        ours, cold, warm = cold_and_warm(lambda model=model: rolling_tails(model, series, WINDOW, LEVEL), repeats=2)
        numbers, theirs, peer_time = warm_scipy(model, series)
        gap = np.mean(ours.loss[numbers] / theirs - 1)
        assert gap < 1e-3
        yield Measurement(
            f"Rolling {model}",
            warm,
            cold,
            "SciPy's Nelder-Mead over C++, warm-started",
            peer_time,
            ratio_target=25,
            note=f"S&P 500, {REFITS:,} windows of {WINDOW:,}; SciPy from {len(numbers)} fits; "
            f"our loss is {abs(gap):.2%} {'lower' if gap < 0 else 'higher'} on average",
        )


@benchmark()
def minima():
    dated = returns()[:"2009-12-31"]
    series, numbers = dated.to_numpy(), np.linspace(0, len(dated) - WINDOW, SAMPLED, dtype=int)
    for model in PARAMETERS:
        ours, seconds = timed(lambda model=model: rolling_tails(model, series, WINDOW, LEVEL))
        losses = [Loss(model, series, WINDOW, LEVEL, number) for number in numbers]
        points = np.column_stack([ours.parameters[name][numbers] for name in PARAMETERS[model]])
        gaps = np.array([loss(point) / cold_search(loss).fun - 1 for loss, point in zip(losses, points, strict=True)])
        share = np.mean(gaps <= 1e-3)
        yield Measurement(
            f"Minima of {model}",
            seconds,
            note=f"S&P 500, {SAMPLED} windows that end from 2004 to 2009; within 0.1% of a cold search from 2,000 "
            f"points, or better, in {share:.0%} (target 95%: {'met' if share >= 0.95 else 'MISSED'}); "
            f"median gap {np.median(gaps):+.2%}, worst {gaps.max():+.2%}",
        )
