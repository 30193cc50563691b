import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.harness import Missing, rscript
from support.implied_oracles import arfima_errors, arfima_path, arfima_variance, simulated_arfima, wandering_index
from volkernels.core.status import Status
from volkernels.series.arfima import bic_by_order, rolling_arfima


def fit_each(samples, order):
    """Samples of 1,000 days laid end to end, each as a window."""
    stop = 1000 * np.arange(1, len(samples) + 1)
    return rolling_arfima(np.concatenate(samples), stop - 1000, stop, 1, order)


@pytest.mark.parametrize(
    ("d", "ar", "ma"),
    [(-0.2, (), ()), (0.3, (), ()), (0.5, (), ()), (1.2, (), ()), (0.85, (-0.4,), ()), (0.6, (0.5, -0.4), (0.5,))],
)
def test_simulated_parameters_are_recovered_on_both_sides_of_a_half(d, ar, ma):
    fits = fit_each([5 + 0.1 * simulated_arfima(1000, d, ar, ma, seed) for seed in range(12)], (len(ar), len(ma)))
    assert (fits.status == Status.OK).all()
    estimates = np.median(np.column_stack([fits.d, fits.ar, fits.ma]), axis=0)
    np.testing.assert_allclose(estimates, [d, *ar, *ma], atol=0.05)
    assert np.median(fits.variance) == pytest.approx(0.01, rel=0.06)


@pytest.mark.parametrize(("d", "ar", "ma"), [(0.3, (), ()), (0.25, (-0.4,), ()), (0.2, (0.5, -0.4), (0.5,))])
def test_stationary_fits_agree_with_fracdiff(d, ar, ma, tmp_path):
    series = simulated_arfima(3000, d, ar, ma)[-1000:]
    np.savetxt(tmp_path / "series", series)
    code = f"cat(coef(fracdiff(scan('{tmp_path / 'series'}'), nar={len(ar)}, nma={len(ma)})))"
    try:
        expected = np.array(rscript(code, "fracdiff").split(), float)
    except Missing as missing:
        pytest.skip(str(missing))
    fits = fit_each([series], (len(ar), len(ma)))
    np.testing.assert_allclose(np.r_[fits.d, fits.ar[0], -fits.ma[0]], expected, atol=0.015)


def test_no_other_optimiser_improves_a_fit_and_its_forecast_makes_each_error_zero():
    series, stop = simulated_arfima(330, 0.7, (0.4, -0.3), (0.4,)), np.arange(300, 330)
    fits = rolling_arfima(series, stop - 300, stop, 10, (2, 1))
    for i in (0, 13, 29):
        window, found = series[i : i + 300], np.r_[fits.d[i], fits.ar[i], fits.ma[i]]
        assert fits.variance[i] == pytest.approx(arfima_variance(window, found[0], found[1:3], found[3:]), rel=1e-9)
        polished = minimize(lambda at, y=window: arfima_variance(y, at[0], at[1:3], at[3:]), found)
        assert polished.fun > fits.variance[i] * (1 - 1e-7)
        expected = window.mean() + arfima_path(window - window.mean(), found[0], found[1:3], found[3:], 10)
        np.testing.assert_allclose(fits.forecast[i], expected, rtol=1e-9, atol=1e-9)


def test_slopes_are_optimal_and_only_the_first_step_reads_the_next_regressors():
    x = 3 + np.random.default_rng(1).standard_normal((1001, 2))
    series = simulated_arfima(1000, 0.8) + x[:-1] @ [2.0, -1.0]
    fits = rolling_arfima(series, [0], [1000], 3, (0, 0), x)
    np.testing.assert_allclose(fits.slopes[0], [2, -1], atol=0.08)

    centred = x - x[:-1].mean(axis=0)
    filtered = np.column_stack(
        [arfima_errors(v, fits.d[0], (), ())[5:] for v in (*centred[:-1].T, series - series.mean())]
    )
    np.testing.assert_allclose(fits.slopes[0], np.linalg.lstsq(filtered[:, :2], filtered[:, 2])[0], atol=1e-4)
    left = series - series.mean() - centred[:-1] @ fits.slopes[0]
    expected = series.mean() + arfima_path(left, fits.d[0], (), (), 3) + [centred[-1] @ fits.slopes[0], 0, 0]
    np.testing.assert_allclose(fits.forecast[0], expected, rtol=1e-9)


def test_bic_finds_the_true_order_and_equals_that_of_a_lone_fit():
    series, orders = simulated_arfima(1000, 0.4, (0.5, -0.5)), [(0, 0), (1, 0), (0, 1), (2, 0), (2, 1), (3, 3)]
    bic = bic_by_order(series, orders)
    assert orders[bic.argmin()] == (2, 0)
    np.testing.assert_allclose(bic[:4], [fit_each([series], order).bic[0] for order in orders[:4]], atol=1e-3)


def test_a_flat_window_forecasts_its_value():
    series, stop = np.r_[np.full(60, 3.0), np.log(wandering_index(60))], np.arange(50, 121)
    fits = rolling_arfima(series, stop - 50, stop, 2, (1, 1))
    assert (fits.status[:11] == Status.CONSTANT_WINDOW).all() and (fits.forecast[:11] == 3).all()
    assert Status.CONSTANT_WINDOW not in fits.status[11:] and np.isfinite(fits.forecast).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"order": (4, 0)}, "order must be"),
        ({"regressors": np.ones((100, 1))}, "101 rows"),
        ({"series": np.full(100, np.nan)}, "finite values"),
        ({"stop": [20]}, "at least 30 days"),
        ({"stop": [101]}, "length of the series"),
        ({"wanted": [1]}, "rising window numbers"),
    ],
)
def test_a_bad_argument_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        rolling_arfima(**{"series": np.arange(100.0), "start": [0], "stop": [100], "steps": 1} | changes)
