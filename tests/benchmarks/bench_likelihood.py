"""Rolling EGARCH and GARCH beside arch, warm-started from the day before. Only our time includes forecasts."""

import numpy as np
from arch import arch_model
from arch.data import sp500

from benchmarks.harness import Measurement, benchmark, cold_and_warm, timed
from volkernels.likelihood.egarch import Egarch
from volkernels.likelihood.garch import Garch

DAYS, WINDOW = 4522, 1500
STRETCHES, FITS_IN_STRETCH = 6, 10


def returns():
    return 100 * sp500.load()["Adj Close"].pct_change().to_numpy()[1 : DAYS + 1]


def warm_arch(series, **model):
    """The sampled windows, arch's log-likelihoods and next variances on them, and its time for all windows."""
    numbers, found, seconds = [], [], 0

    def fit(number, start):
        return arch_model(series[number : number + WINDOW], rescale=False, **model).fit(
            starting_values=start, disp="off", show_warning=False
        )

    for first in np.linspace(0, DAYS - WINDOW - FITS_IN_STRETCH, STRETCHES, dtype=int):
        result = fit(first, None)
        for number in range(first + 1, first + 1 + FITS_IN_STRETCH):
            result, spent = timed(lambda number=number, result=result: fit(number, result.params))
            numbers.append(number)
            found.append((result.loglikelihood, result.forecast().variance.iloc[-1, 0]))
            seconds += spent
    return np.array(numbers), *np.transpose(found), seconds / len(numbers) * (DAYS - WINDOW + 1)


def rolling_egarch(series):
    model = Egarch(series, WINDOW, "sst")
    fits = model.fit()
    return np.exp(model.next_log_variance(fits, np.arange(len(fits.mu)), model.windows.stop))


@benchmark()
def egarch():
    series = returns()
    variance, cold, warm = cold_and_warm(lambda: rolling_egarch(series), repeats=2)
    numbers, _, theirs, peer_time = warm_arch(series, mean="AR", lags=1, vol="EGARCH", o=1, dist="skewt")
    # arch starts its recursion from a backcast and drops the first day, so the two likelihoods differ a little.
    gaps = np.abs(np.sqrt(variance[numbers] / theirs) - 1)
    assert np.median(gaps) < 0.01
    yield Measurement(
        "Rolling EGARCH, skewed t",
        warm,
        cold,
        "arch, warm-started",
        peer_time,
        ratio_target=15,
        note=f"S&P 500, {len(variance):,} windows of {WINDOW:,}; arch from {len(numbers)} fits; "
        f"volatility forecasts differ by {np.median(gaps):.2%} in the median, as the recursions start differently",
    )


@benchmark()
def egarch_on_a_long_series():
    series = returns()
    usual, _, usual_time = cold_and_warm(lambda: rolling_egarch(series), repeats=1)
    longer = np.tile(series, 10)
    Egarch(longer, WINDOW, "sst").fit([0])
    variance, seconds = timed(lambda: rolling_egarch(longer))
    np.testing.assert_allclose(variance[: len(usual)], usual, rtol=1e-9)
    proportional = usual_time * len(variance) / len(usual)
    yield Measurement(
        "Rolling EGARCH, ten times the days",
        seconds,
        time_target=1.5 * proportional,
        note=f"{len(variance):,} windows; {seconds / proportional:.2f} times the usual time for each",
    )


@benchmark()
def garch():
    series = returns()
    for name, asymmetric in (("GARCH", False), ("GJR-GARCH", True)):

        def rolling(asymmetric=asymmetric):
            model = Garch(series, WINDOW, asymmetric)
            fits = model.fit()
            return fits, model.next_variance(fits, np.arange(len(fits.mu)), model.windows.stop)

        (fits, variance), cold, warm = cold_and_warm(rolling, repeats=2)
        numbers, likelihoods, theirs, peer_time = warm_arch(series, o=int(asymmetric))
        shortfall = np.max(likelihoods - fits.log_likelihood[numbers])
        gap = np.abs(variance[numbers] / theirs - 1).max()
        assert shortfall < 1e-4
        yield Measurement(
            f"Rolling {name}",
            warm,
            cold,
            "arch, warm-started",
            peer_time,
            ratio_target=10,
            note=f"S&P 500, {len(variance):,} windows of {WINDOW:,}; arch from {len(numbers)} fits; log-likelihood at "
            f"most {max(shortfall, 0):.0e} below arch's; forecasts within {gap:.0e}",
        )
