from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import softmax

from support import variance_oracles as oracles
from volkernels.core.status import Status
from volsweep.data.simulated import simulated_panel
from volsweep.foundation.errors import InputError
from volsweep.models.family import Skip
from volsweep.models.registry import Catalogue
from volsweep.study import single
from volsweep.study.lookahead import check_no_look_ahead

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

forecast_cell = partial(single.forecast_cell, guard=False)

DAYS = 500
PANEL = simulated_panel(DAYS)
PAIR = ("iv_scaled", "har_sv")
FAMILIES = ("mean", "granger_ramanathan", "sba", "similarity", "bma")
HORIZON = 5
ROOTS = {"horizon": HORIZON, "form": "volatility", "aggregate": "point"}
VOLATILITY = np.sqrt(PANEL["rv"])
OUTCOMES = np.r_[VOLATILITY[HORIZON:], np.full(HORIZON, np.nan)]


def by_day(models, **settings):
    table = np.full((DAYS, len(models)), np.nan)
    for column, model in enumerate(models):
        made = forecast_cell(model, PANEL, **settings)
        table[made.origins, column] = made.forecast
    return table


def known(forecasts, origin, window):
    rows = np.flatnonzero(np.isfinite(forecasts).all(axis=1))
    return rows[rows + HORIZON <= origin][-window:]


def defined(family, *members, **keys):
    return {"mine": {"family": family, "members": list(members), **keys}}


def test_the_mean_averages_its_members_on_the_days_they_share():
    settings = {"window": 100, "horizon": 5, "estimator": "wls"}
    members = by_day(["iv", "har_iv", "har_cj_iv", "har_q_iv", "har_sv_iv"], **settings)
    np.testing.assert_allclose(by_day(["mean_har_iv"], **settings)[:, 0], members.mean(axis=1), 1e-12)


def test_members_fitted_to_roots_are_averaged_as_roots():
    roots = np.sqrt(by_day([*PAIR, "mean"], window=100, **ROOTS))
    np.testing.assert_allclose(roots[:, 2], roots[:, :2].mean(axis=1), 1e-12)


def test_a_member_keeps_the_settings_that_it_pins():
    made = forecast_cell("mine", PANEL, models=defined("mean", "har", {"model": "har", "window": 50}), window=200)
    expected = (by_day(["har"], window=200) + by_day(["har"], window=50))[made.origins, 0] / 2
    np.testing.assert_allclose(made.forecast, expected, 1e-12)
    assert list(made.weights) == ["har", "har/window=50"]


@pytest.mark.parametrize("variant", ["intercept", "no_intercept", "sum_to_one"])
def test_granger_ramanathan_matches_a_statsmodels_loop(variant):
    names = ["iv_scaled", "har_sv", "har"]
    settings = {"window": 100, "weight_window": 120, "gr_variant": variant, **ROOTS}
    made = forecast_cell("mine", PANEL, models=defined("granger_ramanathan", *names), **settings)
    forecasts = np.sqrt(by_day(names, window=100, **ROOTS))
    x = sm.add_constant(forecasts) if variant == "intercept" else forecasts
    assert made.origins[0] == np.isnan(forecasts[:, 1]).sum() + 119 + HORIZON
    for row in range(0, len(made), 25):
        origin = made.origins[row]
        rows = known(forecasts, origin, 120)
        if variant == "sum_to_one":
            weights = sm.GLM(OUTCOMES[rows], x[rows]).fit_constrained((np.ones((1, 3)), [1])).params
        else:
            weights = sm.OLS(OUTCOMES[rows], x[rows]).fit().params
        np.testing.assert_allclose([values[row] for values in made.weights.values()], weights, 1e-7)
        np.testing.assert_allclose([values[row] for values in made.parameters.values()], weights, 1e-7)
        np.testing.assert_allclose(made.forecast[row], (x[origin] @ weights) ** 2, 1e-8)


def test_granger_ramanathan_may_start_with_equal_weights():
    models = defined("granger_ramanathan", *PAIR, warm_up="equal_weights")
    made = forecast_cell("mine", PANEL, models=models, window=100)
    mean, learnt = (forecast_cell(model, PANEL, window=100) for model in ("mean", "granger_ramanathan"))
    assert np.array_equal(made.forecast, np.r_[mean.forecast[:250], learnt.forecast])
    assert (made.status[:250] == Status.EQUAL_WEIGHTS).all() and not made.weights["intercept"][:250].any()


def test_sba_matches_a_scipy_loop_on_forecasts_from_half_the_window():
    made = forecast_cell("sba", PANEL, window=200, **ROOTS)
    full, inner = (np.sqrt(by_day(PAIR, window=window, **ROOTS)) for window in (200, 100))
    history = VOLATILITY[np.arange(DAYS)[:, None] - np.arange(15)]
    starts = [(beta, decay) for beta in (-3, 3) for decay in (0.1, 0.9)]
    for row in range(0, len(made), 60):
        origin = made.origins[row]
        rows = known(inner, origin, 100)
        data = inner[rows], OUTCOMES[rows], history[rows]
        best = oracles.scipy_minimum(oracles.state_based_loss, starts, [(-10, 10), (0.001, 0.999)], *data, ftol=1e-14)
        weight = oracles.state_based_weight(*best.x, history[origin], VOLATILITY[rows].mean())
        np.testing.assert_allclose([made.weights[name][row] for name in PAIR], [weight, 1 - weight], atol=1e-3)
        reported = made.parameters["beta_1"][row], made.parameters["lambda"][row]
        implied = oracles.state_based_weight(*reported, history[origin], VOLATILITY[rows].mean())
        assert made.weights[PAIR[0]][row] == pytest.approx(implied)
        np.testing.assert_allclose(made.forecast[row], (full[origin] @ [weight, 1 - weight]) ** 2, 1e-3)


def test_similarity_matches_a_scipy_loop():
    made = forecast_cell("similarity", PANEL, window=200, weight_window=120, **ROOTS)
    full, inner = (np.sqrt(by_day(PAIR, window=window, **ROOTS)) for window in (200, 80))
    for row in range(0, len(made), 60):
        origin = made.origins[row]
        rows = known(inner, origin, 120)
        sharpest = 100 / np.abs(inner[rows] - VOLATILITY[rows, None]).mean() ** 2
        starts = sharpest * np.array([(0, 0), (0.01, 0), (0, 0.01), (0.5, 0.5), (0, 0.5), (0.5, 0)])
        data = inner[rows], OUTCOMES[rows], VOLATILITY[rows]
        best = oracles.scipy_minimum(oracles.similarity_loss, starts, [(0, sharpest)] * 2, *data, ftol=1e-15, gtol=1e-9)
        weight = oracles.similarity_weight(best.x, full[origin], VOLATILITY[origin])
        omegas = made.parameters["omega_1"][row], made.parameters["omega_2"][row]
        implied = oracles.similarity_weight(omegas, full[origin], VOLATILITY[origin])
        assert made.weights[PAIR[0]][row] == pytest.approx(implied)
        np.testing.assert_allclose(made.forecast[row], (full[origin] @ [weight, 1 - weight]) ** 2, 1e-3)


def test_bma_weights_are_posterior_probabilities():
    made = forecast_cell("bma", PANEL, window=100, weight_window=40, **ROOTS)
    forecasts = np.sqrt(by_day(PAIR, window=100, **ROOTS))

    def log_evidence(forecast, outcomes):
        """The errors are normal with covariance s2 (I + projection), and s2 has Jeffreys' prior."""
        x, errors = sm.add_constant(forecast), outcomes - forecast
        shape = np.eye(len(x)) + x @ np.linalg.pinv(x)
        return -np.linalg.slogdet(shape)[1] / 2 - len(x) / 2 * np.log(errors @ np.linalg.solve(shape, errors))

    assert np.array_equal(made.status == Status.EQUAL_WEIGHTS, np.arange(len(made)) < HORIZON + 2)
    for row in range(HORIZON + 2, len(made), 20):
        rows = known(forecasts, made.origins[row], 40)
        weights = softmax([log_evidence(forecast, OUTCOMES[rows]) for forecast in forecasts[rows].T])
        np.testing.assert_allclose([made.weights[name][row] for name in PAIR], weights, 1e-8)
        np.testing.assert_allclose(made.forecast[row], (forecasts[made.origins[row]] @ weights) ** 2, 1e-8)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "settings",
    [{"horizon": 22}, {"horizon": 5, "origin_every": 3, "scheme": "expanding", "form": "log", "aggregate": "point"}],
)
def test_weights_use_neither_later_data_nor_the_span(family, settings):
    settings = {"window": 80, "weight_window": 40, **settings}
    assert check_no_look_ahead(family, PANEL, **settings) > 10
    whole, part = (forecast_cell(family, PANEL, span=span, **settings) for span in (None, range(451, 470)))
    whole = whole.within(range(451, 470))
    np.testing.assert_allclose(part.forecast, whole.forecast, 1e-9)
    np.testing.assert_allclose(part.weights["har_sv"], whole.weights["har_sv"], 1e-9)
    assert len(part) and not len(forecast_cell(family, PANEL, span=range(10), **settings))


@pytest.mark.parametrize("family", FAMILIES)
def test_identical_members_give_back_their_forecast(family):
    models = defined(family, "har", "twin") | {"twin": {"like": "har"}}
    made = forecast_cell("mine", PANEL, models=models, window=200, weight_window=100, gr_variant="sum_to_one")
    np.testing.assert_allclose(made.forecast, by_day(["har"], window=200)[made.origins, 0], 1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_months_without_variance_leave_no_gap(family):
    quiet = (np.arange(DAYS) < 250) | (np.arange(DAYS) > 400)
    panel = replace(PANEL, columns=PANEL.columns | {name: PANEL[name] * quiet for name in ("rv", "rv_pos", "rv_neg")})
    made = forecast_cell(family, panel, window=60, weight_window=30)
    assert (made.forecast >= 0).all() and np.array_equal(made.origins, np.arange(made.origins[0], DAYS))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sample_too_short_for_the_members_gives_no_forecast(family):
    assert not len(forecast_cell(family, PANEL, window=1000))


def test_a_combination_may_be_a_member():
    made = forecast_cell("mine", PANEL, models=defined("sba", "granger_ramanathan", "bma"), window=200)
    members = by_day(["granger_ramanathan", "bma"], window=200)[made.origins]
    weights = np.column_stack(list(made.weights.values()))
    assert len(made) > 20
    np.testing.assert_allclose(made.forecast, (weights * members).sum(axis=1), 1e-12)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (["har"], "at least two"),
        (["har", {"model": "har"}], "named twice"),
        (["har", {"window": 5}], "should be a model's name"),
        (["har", "har_ivv"], "Did you mean har_iv"),
    ],
)
def test_bad_members_are_explained(members, message):
    with pytest.raises(InputError, match=f"models.mine.members: .*{message}"):
        Catalogue(defined("mean", *members))["mine"]


def test_weights_that_leave_the_members_no_window_are_a_skip():
    with pytest.raises(Skip, match="Lengthen window or shorten weight_window"):
        forecast_cell("sba", PANEL, window=100, weight_window=95)
