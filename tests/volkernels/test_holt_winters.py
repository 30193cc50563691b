import jax
import numpy as np
import pytest
from scipy.optimize import approx_fprime
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from support.implied_oracles import least_holt_winters_error, wandering_index
from volkernels.core.compiling import float64
from volkernels.core.layout import Layout, using_layout
from volkernels.core.status import Status
from volkernels.series.holt_winters import holt_winters, rolling_holt_winters
from volkernels.series.smoothing import smooth

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")

SEASON = np.array([0.3, -0.1, -0.25, 0.15, -0.1])


def seasonal(days, multiplicative, seed=0):
    line, season = np.linspace(10, 60, days), np.resize(SEASON, days)
    return (line * (1 + season) if multiplicative else line + 10 * season) + wandering_index(days, seed) / 10


@pytest.mark.parametrize("kind", ["additive", "multiplicative"])
def test_given_parameters_agree_with_statsmodels(kind):
    series, seasons = wandering_index(203), SEASON / 10 + (kind == "multiplicative")
    known = {"initial_level": 20, "initial_trend": 0.1, "initial_seasonal": seasons, "initialization_method": "known"}
    model = ExponentialSmoothing(series, trend="add", seasonal=kind, seasonal_periods=5, **known)
    expected = model.fit(0.6, 0.1, 0.2, optimized=False)
    found = holt_winters(series, [0.6, 0.1, 0.2], [20, 0.1, *seasons], 10, kind == "multiplicative")
    assert found.squared_error == pytest.approx(expected.sse, rel=1e-10)
    # At whole periods ahead statsmodels takes the season from before the last day's update, unlike the textbook.
    between = np.arange(1, 11) % 5 > 0
    np.testing.assert_allclose(found.forecast[between], expected.forecast(10)[between], rtol=1e-10)
    line, season = expected.level[-1] + np.array([5, 10]) * expected.trend[-1], expected.season[-1]
    np.testing.assert_allclose(found.forecast[~between], line + season if kind == "additive" else line * season)


@pytest.mark.parametrize("kind", ["additive", "multiplicative"])
@pytest.mark.parametrize(
    "series",
    [
        wandering_index(320),
        seasonal(320, True),
        np.convolve(wandering_index(339), np.hanning(20) / 10, "valid"),
        20 + np.random.default_rng(0).standard_normal(320),
    ],
    ids=["wandering", "seasonal", "smooth", "noise"],
)
def test_fits_are_no_worse_than_those_of_statsmodels(series, kind):
    stop = np.array([300, 319])
    fits = rolling_holt_winters(series, stop - 300, stop, 7, seasonality=kind)
    assert (fits.status == Status.OK).all()
    for i, end in enumerate(stop):
        window = series[end - 300 : end]
        peer = ExponentialSmoothing(window, trend="add", seasonal=kind, seasonal_periods=5).fit()
        assert fits.squared_error[i] <= peer.sse * (1 + 1e-7)
        again = holt_winters(window, fits.weights[i], fits.initial[i], 7, kind == "multiplicative")
        np.testing.assert_allclose([fits.squared_error[i], *fits.forecast[i]], [again.squared_error, *again.forecast])


@pytest.mark.parametrize("days", [30, 60])
def test_a_short_window_finds_the_best_of_its_optima(days):
    series, stop, wanted = wandering_index(400), np.arange(days, 400), np.arange(3, 340, 9)
    fits = rolling_holt_winters(series, stop - days, stop, 1, seasonality="additive", wanted=wanted)
    least = [least_holt_winters_error(series[end - days : end]) for end in stop[wanted]]
    np.testing.assert_array_less(days / 2 * np.log(fits.squared_error / least), 1e-4)
    np.testing.assert_allclose(np.median(fits.squared_error / least), 1, rtol=1e-6)


@pytest.mark.parametrize("multiplicative", [False, True])
def test_each_window_chooses_the_season_that_made_the_series(multiplicative):
    series, stop = seasonal(330, multiplicative), np.arange(300, 320)
    fits = rolling_holt_winters(series, stop - 300, stop, 10)
    assert (fits.multiplicative == multiplicative).all()
    assert np.abs(fits.forecast - series[stop[:, None] + np.arange(10)]).mean() < 0.6


def test_a_window_that_is_not_positive_gets_an_additive_season():
    fits = rolling_holt_winters(wandering_index(100) - 20, [0], [100], 1, seasonality="multiplicative")
    assert not fits.multiplicative[0] and fits.status[0] == Status.OK


def test_a_period_of_one_continues_a_line():
    fits = rolling_holt_winters(3 + 0.5 * np.arange(50), [0], [50], 3, period=1)
    np.testing.assert_allclose(fits.forecast[0], [28, 28.5, 29], rtol=1e-6)


def test_fits_do_not_depend_on_the_memory_allowed_or_on_which_are_wanted():
    series, stop = wandering_index(240), np.arange(100, 240)
    whole = rolling_holt_winters(series, stop - 100, stop, 2, seasonality="additive")
    with using_layout(Layout(batch_bytes=7 * 2**20)):
        some = rolling_holt_winters(series, stop - 100, stop, 2, seasonality="additive", wanted=[5, 63, 64, 139])
    np.testing.assert_allclose(some.forecast, whole.forecast[[5, 63, 64, 139]], rtol=1e-12)


@pytest.mark.parametrize("multiplicative", [False, True])
def test_the_slopes_match_finite_differences(multiplicative):
    series, point = wandering_index(103), np.r_[0.6, 0.1, 0.2, 20, 0.1, SEASON / 10 + multiplicative]
    *_, slopes = float64(jax.jit(smooth))(
        np.r_[series, 0, 0][:, None], np.array([103]), point[:3, None], point[3:, None], multiplicative
    )
    expected = approx_fprime(point, lambda at: holt_winters(series, at[:3], at[3:], 1, multiplicative).squared_error)
    np.testing.assert_allclose(np.vstack(slopes)[:, 0], expected, rtol=1e-4, atol=1e-3)
