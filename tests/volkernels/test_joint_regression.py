import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from support.tail_oracles import heteroskedastic, reference_fits, shifted_fz0
from volkernels.core.capping import window_caps
from volkernels.core.status import Status
from volkernels.regression import joint_regression
from volkernels.regression.condensing import Condensed
from volkernels.regression.joint_regression import resampled_joint_regression, rolling_joint_regression


def test_no_fit_is_worse_than_the_best_of_esreg(shared):
    for case, x, y in reference_fits(shared):
        fits = rolling_joint_regression(x, y, case.tau, case.rows)
        assert fits.status[0] == Status.OK
        assert shifted_fz0(x, y, fits.var[0], fits.es[0], case.tau) <= case.esreg_fz0_best + 1e-7


def test_a_general_optimiser_cannot_improve_a_fit():
    x, y = heteroskedastic(600)
    fits = rolling_joint_regression(x, y, 0.05, 500)
    for i in (0, 50, 100):

        def loss(both, rows=slice(i, i + 500)):
            return shifted_fz0(x[rows], y[rows], both[:3], both[3:], 0.05)

        ours = np.r_[fits.var[i], fits.es[i]]
        rival = minimize(loss, 1.05 * ours, method="Nelder-Mead", options={"fatol": 1e-10, "xatol": 1e-7})
        assert loss(ours) <= rival.fun + 1e-9


def test_the_true_coefficients_are_recovered():
    fits = rolling_joint_regression(*heteroskedastic(8000), 0.05, 8000)
    truth = np.array([0.5, 0.5, 0])
    np.testing.assert_allclose(fits.var[0], norm.ppf(0.05) * truth, atol=0.12)
    np.testing.assert_allclose(fits.es[0], -norm.pdf(norm.ppf(0.05)) / 0.05 * truth, atol=0.15)


def test_a_capped_rolling_fit_equals_that_of_its_window_alone():
    x, y = heteroskedastic(600, 4)
    caps = window_caps(x, 300, 0.99, above=[False, True, True, False])
    fits = rolling_joint_regression(x, y, 0.05, 300, caps=caps)
    for i in range(0, 301, 10):
        alone = rolling_joint_regression(np.minimum(x[i : i + 300], caps.ceiling[i]), y[i : i + 300], 0.05, 300)
        np.testing.assert_allclose(fits.var[i], alone.var[0], atol=1e-9)
        np.testing.assert_allclose(fits.es[i], alone.es[0], atol=1e-6)


def test_units_do_not_matter():
    x, y = heteroskedastic(400)
    percent = rolling_joint_regression(x, y, 0.05, 300)
    decimal = rolling_joint_regression(x * [1, 1e-4, 1e-4], y / 100, 0.05, 300)
    np.testing.assert_allclose(decimal.es * [100, 0.01, 0.01], percent.es, atol=1e-6)


def test_a_redundant_regressor_is_left_out():
    x, y = heteroskedastic(400)
    fits = rolling_joint_regression(np.c_[x[:, :2], np.zeros(400), x[:, 2], x.sum(axis=1)], y, 0.05, 300)
    assert (fits.status == Status.COLLINEAR).all()
    assert not fits.es[:, [2, 4]].any()
    np.testing.assert_allclose(fits.es[:, [0, 1, 3]], rolling_joint_regression(x, y, 0.05, 300).es, atol=1e-6)


def test_constant_windows_and_empty_tails_are_finite_and_named():
    x, y = heteroskedastic(300)
    y[100:200] = 0.5
    fits = rolling_joint_regression(x, y, 0.01, 60)
    assert np.isfinite(fits.var).all() and np.isfinite(fits.es).all()
    assert (fits.status[100:141] == Status.CONSTANT_WINDOW).all()
    np.testing.assert_allclose(fits.es[100:141], np.tile([0.5, 0, 0], (41, 1)), atol=1e-12)
    assert fits.status[0] == fits.status[-1] == Status.TOO_FEW_TAIL_DAYS


@pytest.mark.parametrize("regressors", [2, 5])
def test_a_resample_is_fitted_as_its_repeated_rows_are(regressors):
    x, y = heteroskedastic(400, regressors)
    counts = np.random.default_rng(0).poisson(1, (260, 400)).astype(np.uint8)
    counts[:, y.argmax()] = 1
    fits = resampled_joint_regression(x, y, 0.1, counts)
    assert (fits.status == Status.OK).all()
    for draw in range(0, 260, 37):
        rows = np.repeat(np.arange(400), counts[draw])
        alone = rolling_joint_regression(x[rows], y[rows], 0.1, len(rows))
        np.testing.assert_allclose(fits.var[draw], alone.var[0], atol=1e-9)
        np.testing.assert_allclose(fits.es[draw], alone.es[0], atol=1e-5)
    with pytest.raises(ValueError, match="counts must"):
        resampled_joint_regression(x, y, 0.1, counts[:, 1:])


@pytest.mark.parametrize("kind", ["plain", "outliers", "few values", "wild draws"])
def test_condensed_resamples_are_fitted_as_their_full_rows_are(kind, monkeypatch):
    x, y = heteroskedastic(1500, 2)
    rng = np.random.default_rng(0)
    counts = rng.poisson(1, (150, 1500)).astype(np.uint8)
    if kind == "outliers":
        x[:20, 1] *= 10
    elif kind == "few values":
        x[:, 1] = x[:, 1] > np.median(x[:, 1])
    elif kind == "wild draws":
        counts[::10, y < np.quantile(y, 0.2)] = 0  # their VaR lies among the rows that the nodes stand for
    sizes, weighted = [], joint_regression._weighted
    monkeypatch.setattr(joint_regression, "_weighted", lambda *given: sizes.append(given[1].shape) or weighted(*given))
    fits = resampled_joint_regression(x, y, 0.025, counts)
    assert sizes[0] == (150, 128)
    assert kind != "plain" or sum(draws for draws, _ in sizes[1:]) < 5
    assert kind != "wild draws" or sizes[1][0] >= 15
    monkeypatch.setattr(Condensed, "size", lambda rows, level: None)
    full = resampled_joint_regression(x, y, 0.025, counts)
    np.testing.assert_array_equal(fits.status, full.status)
    np.testing.assert_allclose(fits.var, full.var, atol=1e-9)
    np.testing.assert_allclose(fits.es, full.es, atol=1e-6)


def test_a_design_without_a_constant_is_refused():
    x, y = heteroskedastic(100)
    with pytest.raises(ValueError, match="intercept"):
        rolling_joint_regression(x[:, 1:], y, 0.05, 50)
