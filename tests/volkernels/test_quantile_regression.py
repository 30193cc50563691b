import numpy as np
import pytest

from support.tail_oracles import KINDS, awkward, heteroskedastic, linear_program, pinball_sum, reference_fits
from volkernels.core.capping import order_statistic, window_caps
from volkernels.core.layout import Layout, using_layout
from volkernels.core.status import Status
from volkernels.regression.quantile_regression import rolling_quantile_regression


@pytest.mark.parametrize("kind", KINDS)
def test_every_window_is_optimal_and_independent_of_its_start(kind):
    x, y = awkward(kind)
    levels = [0.003, 0.05, 0.25, 0.5]
    warm = rolling_quantile_regression(x, y, levels, 80)
    with using_layout(Layout(chains=1000)):
        cold = rolling_quantile_regression(x, y, levels, 80)
    np.testing.assert_allclose(warm.coefficients, cold.coefficients, rtol=1e-9, atol=1e-9)
    np.testing.assert_array_equal(warm.status, cold.status)
    assert Status.NOT_CONVERGED not in warm.status
    for level, coefficients in zip(levels, warm.coefficients, strict=True):
        for i in range(0, len(coefficients), 37):
            rows = x[i : i + 80], y[i : i + 80]
            least = linear_program(*rows, level)[0]
            assert pinball_sum(*rows, coefficients[i], level) == pytest.approx(least, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_a_level_does_not_depend_on_the_level_whose_basis_starts_it(kind):
    x, y = awkward(kind)
    levels = [0.9, 0.05, 0.06, 0.5]
    together = rolling_quantile_regression(x[:90], y[:90], levels, 80)
    for level, coefficients, status in zip(levels, *together, strict=True):
        alone = rolling_quantile_regression(x[:90], y[:90], level, 80)
        np.testing.assert_allclose(coefficients, alone.coefficients, rtol=1e-9, atol=1e-9)
        np.testing.assert_array_equal(status, alone.status)


def test_the_later_of_collinear_regressors_is_left_out_and_named():
    x, y = awkward("collinear for a while")
    fits = rolling_quantile_regression(x, y, 0.1, 80)
    np.testing.assert_array_equal(np.flatnonzero(fits.status == Status.COLLINEAR), np.arange(100, 141))
    without = rolling_quantile_regression(x[:, :4], y, 0.1, 80).coefficients
    np.testing.assert_allclose(fits.coefficients[100:141], np.c_[without[100:141], np.zeros(41)], atol=1e-10)


def test_a_constant_window_gives_its_constant():
    fits = rolling_quantile_regression(*awkward("stale prices"), 0.05, 80)
    np.testing.assert_array_equal(np.flatnonzero(fits.status == Status.CONSTANT_WINDOW), np.arange(100, 141))
    np.testing.assert_allclose(fits.coefficients[100:141], np.tile([0.25, 0, 0, 0, 0], (41, 1)), atol=1e-12)


def test_among_equally_good_sample_quantiles_the_lowest_is_taken():
    y = np.random.default_rng(0).standard_normal(300)
    fits = rolling_quantile_regression(np.ones((300, 1)), y, 0.05, 100)
    np.testing.assert_array_equal(fits.coefficients[:, 0], [np.sort(y[i : i + 100])[4] for i in range(201)])


@pytest.mark.parametrize("regressors", [2, 10])
def test_weights_and_windows_of_any_shape_match_a_linear_program(regressors):
    x, y = heteroskedastic(700, regressors)
    weights = np.random.default_rng(1).poisson(1.0, 700) * 0.37
    start, stop = np.array([0, 0, 0, 3, 40, 600, 10, 10]), np.array([100, 101, 400, 410, 410, 700, 300, 300])
    fits = rolling_quantile_regression(x, y, 0.1, (start, stop), weights=weights)
    for a, b, coefficients in zip(start, stop, fits.coefficients, strict=True):
        np.testing.assert_allclose(coefficients, linear_program(x[a:b], y[a:b], 0.1, weights[a:b])[1], atol=1e-8)


def test_capped_windows_match_a_linear_program_on_clipped_rows():
    x, y = heteroskedastic(500)
    x[:, 2] -= x[::-1, 1]
    caps = window_caps(x, 201, 0.98, above=[False, True, True], below=[False, False, True])
    fits = rolling_quantile_regression(x, y, 0.05, 201, caps=caps)
    for i in range(0, 300, 13):
        rows = x[i : i + 201].copy()
        ordered = np.sort(rows, axis=0)
        rows[:, 1:] = np.clip(rows[:, 1:], [-np.inf, ordered[4, 2]], ordered[-5, 1:])
        np.testing.assert_allclose(fits.coefficients[i], linear_program(rows, y[i : i + 201], 0.05)[1], atol=1e-8)


@pytest.mark.parametrize("length", [200, 201])
@pytest.mark.parametrize("expanding", [False, True])
def test_a_cap_is_the_largest_value_not_above_the_quantile(length, expanding):
    x = heteroskedastic(400)[0]
    stop = np.arange(length, 401)
    start = 0 * stop if expanding else stop - length
    caps = window_caps(x, (start, stop), 0.995, above=[False, True, False])
    windows = [x[a:b, 1] for a, b in zip(start, stop, strict=True)]
    np.testing.assert_array_equal(caps.ceiling[:, 1], [w[w <= np.quantile(w, 0.995) + 1e-12].max() for w in windows])
    assert np.isinf(caps.floor).all() and np.isinf(caps.ceiling[:, [0, 2]]).all()


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99, 1])
def test_order_statistics_of_any_windows_are_those_of_a_sort(share):
    rng = np.random.default_rng(0)
    values, scattered = rng.standard_normal(900).round(1), rng.integers(0, 600, 150)
    start, stop = np.r_[np.zeros(300, int), scattered], np.r_[400:700, scattered + rng.integers(1, 300, 150)]
    rank = (share * (stop - start - 1)).astype(int)
    expected = [np.sort(values[a:b])[k] for a, b, k in zip(start, stop, rank, strict=True)]
    np.testing.assert_array_equal(order_statistic(values, start, stop, rank), expected)


def test_units_do_not_matter():
    x, y = heteroskedastic(400)
    units = np.array([1, 1e-9, 1e7])
    scaled = rolling_quantile_regression(x * units, y * 1e-6, 0.05, 200).coefficients
    np.testing.assert_allclose(scaled * units * 1e6, rolling_quantile_regression(x, y, 0.05, 200).coefficients, 1e-9)


def test_the_pinball_sums_of_quantreg_are_met(shared):
    for case, x, y in reference_fits(shared):
        coefficients = rolling_quantile_regression(x, y, case.tau, case.rows).coefficients[0]
        assert pinball_sum(x, y, coefficients, case.tau) == pytest.approx(case.quantreg_pinball_sum, rel=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"level": 1.0}, "level must lie"),
        ({"window": 51}, "window must lie"),
        ({"window": ([5], [5])}, "start < stop"),
        ({"y": np.r_[np.zeros(7), np.full(43, np.nan)]}, "y is not finite in row 7"),
        ({"y": np.zeros(49)}, "must have the shape"),
        ({"weights": -np.ones(50)}, "none below zero"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    x, y = heteroskedastic(50)
    with pytest.raises(ValueError, match=message):
        rolling_quantile_regression(**{"x": x, "y": y, "level": 0.1, "window": 20} | change)
