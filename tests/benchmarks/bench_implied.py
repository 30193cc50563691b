"""Rolling Holt-Winters and ARFIMA on the VIX beside statsmodels and R."""

import warnings
from functools import partial

import numpy as np

from benchmarks.harness import Measurement, benchmark, cold_and_warm, rscript, shared, timed
from support.implied_oracles import arfima_variance, fred_index
from volkernels.series.arfima import rolling_arfima
from volkernels.series.holt_winters import rolling_holt_winters

WINDOW, STEPS = 1000, 10


def vix_windows():
    index = fred_index(shared("data/implied/fred_VIXCLS.csv"))
    stop = np.arange(WINDOW, len(index) + 1)
    return index, stop - WINDOW, stop


@benchmark()
def holt_winters():
    from statsmodels.tsa.holtwinters import ExponentialSmoothing

    def peer(window, kind):
        fit = ExponentialSmoothing(window, trend="add", seasonal=kind, seasonal_periods=5).fit()
        return fit.sse, fit.forecast(STEPS)[0]

    warnings.simplefilter("ignore")
    index, start, stop = vix_windows()
    sample = np.linspace(0, len(start) - 1, 20).astype(int)
    fits, cold, warm = cold_and_warm(partial(rolling_holt_winters, index, start, stop, STEPS), repeats=2)
    peer(index[:WINDOW], "add")
    best, seconds = timed(lambda: [min(peer(index[start[i] : stop[i]], k) for k in ("add", "mul")) for i in sample])
    squared_error, forecast = np.array(best).T
    excess = np.max(fits.squared_error[sample] / squared_error - 1)
    assert excess < 1e-6
    yield Measurement(
        "Rolling Holt-Winters, both seasons",
        warm,
        cold,
        "statsmodels",
        seconds * len(start) / len(sample),
        ratio_target=30,
        note=f"VIX, {len(start):,} windows of {WINDOW:,}; peer on {len(sample)}. Our squared error is at most "
        f"{excess:+.0e} of the peer's above it; one-day forecasts differ by a median "
        f"{np.median(np.abs(fits.forecast[sample, 0] - forecast)):.0e} points",
    )


@benchmark()
def arfima():
    index, start, stop = vix_windows()
    logs, sample = np.log(index), np.arange(0, len(start), 10)
    fits, cold, warm = cold_and_warm(partial(rolling_arfima, logs, start, stop, STEPS, (2, 1)))
    np.savetxt("logs.txt", logs)
    code = f"""
        y <- scan("logs.txt", quiet = TRUE)
        fit <- function(first) coef(suppressWarnings(fracdiff(y[first + 1:{WINDOW}], nar = 2, nma = 1)))
        invisible(fit(0))
        seconds <- system.time(found <- sapply(seq(0, {sample[-1]}, by = 10), fit))[["elapsed"]]
        cat(seconds, found)
    """
    seconds, *found = map(float, rscript(code, "fracdiff").split())
    peer_variance = [
        arfima_variance(logs[start[i] : stop[i]], d, ar, [-ma])
        for i, (d, *ar, ma) in zip(sample, np.reshape(found, (-1, 4)), strict=True)
    ]
    ratio = fits.variance[sample] / peer_variance
    assert ratio.max() < 1.005
    yield Measurement(
        "Rolling ARFIMA(2,d,1)",
        warm,
        cold,
        "R fracdiff",
        seconds * len(start) / len(sample),
        ratio_target=20,
        note=f"log VIX, {len(start):,} windows of {WINDOW:,}; peer on {len(sample)}. Our residual variance is a median "
        f"{np.median(ratio):.4f}, and at most {ratio.max():.4f}, of that at the peer's estimates",
    )
