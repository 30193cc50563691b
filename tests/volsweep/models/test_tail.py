from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from support.tail_oracles import linear_program
from volkernels.core.compiling import observing
from volkernels.core.status import Status
from volkernels.regression.joint_regression import rolling_joint_regression
from volsweep.data.simulated import simulated_panel
from volsweep.foundation.errors import InputError
from volsweep.models.cell import Forecasts
from volsweep.study.lookahead import check_no_look_ahead, first_difference
from volsweep.study.single import forecast_cell

PANEL = simulated_panel(520)
WINDOW = 300


def returns_after(origins, horizon):
    return 100 * (PANEL["close"][origins + horizon] / PANEL["close"][origins] - 1)


def sj_regression(origin, horizon, first_row=None):
    """The capped rows of `qr_iv_sj`, their returns and the origin's own row, by the paper's words."""
    rv = PANEL["rv"]
    last = origin - horizon
    rows = np.arange(last - WINDOW + 1 if first_row is None else first_row, last + 1)
    x = np.array(
        [
            [1, PANEL["medrv"][t], PANEL["sj"][t], rv[t - 4 : t + 1].mean(), rv[t - 21 : t + 1].mean()]
            + [PANEL[column][t] ** 2 / 252 for column in PANEL.implied]
            for t in [*rows, origin]
        ]
    )
    for column in x.T[1:5]:
        np.minimum(column, np.quantile(column[:-1], 0.995, method="lower"), out=column)
    x[:, 2] = np.maximum(x[:, 2], np.quantile(x[:-1, 2], 0.005, method="higher"))
    return x[:-1], returns_after(rows, horizon), x[-1]


def at(forecasts, origin):
    row = np.flatnonzero(forecasts.origins == origin)[0]
    return forecasts.forecast[row], forecasts.es[row]


@pytest.mark.parametrize(("quantile", "horizon"), [(0.025, 1), (0.99, 5)])
def test_hist_is_the_windows_quantile_and_the_mean_beyond_it(quantile, horizon):
    forecasts = forecast_cell("hist", PANEL, window=WINDOW, quantile=quantile, horizon=horizon)
    assert forecasts.origins[0] == WINDOW + horizon - 1
    for origin in (forecasts.origins[0], 400, 519):
        window = returns_after(np.arange(origin - horizon - WINDOW + 1, origin - horizon + 1), horizon)
        var = np.quantile(window, quantile)
        beyond = window <= var if quantile < 0.5 else window >= var
        assert at(forecasts, origin) == pytest.approx((var, window[beyond].mean()), rel=1e-12)


@pytest.mark.parametrize(("quantile", "horizon", "scheme"), [(0.05, 1, "rolling"), (0.95, 5, "expanding")])
def test_qr_averages_eight_linear_programs_on_capped_regressors(quantile, horizon, scheme):
    settings = {"window": WINDOW, "quantile": quantile, "horizon": horizon, "scheme": scheme}
    forecasts = forecast_cell("qr_iv_sj", PANEL, plausibility=False, **settings)
    steps = 0.05 * np.arange(1, 9) / 8
    levels, outermost = (steps, min) if quantile < 0.5 else (1 - steps, max)
    for origin in (350, int(np.argmax(PANEL["rv"][350:])) + 350, 519):
        x, y, latest = sj_regression(origin, horizon, 21 if scheme == "expanding" else None)
        ladder = [latest @ linear_program(x, y, level)[1] for level in levels]
        assert at(forecasts, origin) == pytest.approx((ladder[-1], outermost(np.mean(ladder), ladder[-1])), abs=1e-7)


def test_joint_fits_the_mirrored_returns_on_capped_regressors():
    forecasts = forecast_cell("joint_iv_sj", PANEL, window=WINDOW, quantile=0.9, horizon=5, plausibility=False)
    for origin in (350, 519):
        x, y, latest = sj_regression(origin, 5)
        fits = rolling_joint_regression(x, -y, 0.1, WINDOW)
        var, es = -latest @ fits.var[0], -latest @ fits.es[0]
        assert at(forecasts, origin) == pytest.approx((var, max(var, es)), abs=1e-6)


@pytest.mark.parametrize("model", ["hist", "qr_rv", "joint_rv"])
def test_refit_days_agree_with_the_daily_refit(model):
    options = {} if model == "hist" else {"plausibility": False}
    daily = forecast_cell(model, PANEL, window=WINDOW, quantile=0.05, **options)
    weekly = forecast_cell(model, PANEL, window=WINDOW, quantile=0.05, refit_every=5, **options)
    fine = (daily.status == Status.OK)[::5] & (weekly.status == Status.OK)[::5]
    assert fine.sum() > 10
    np.testing.assert_allclose(weekly.es[::5][fine], daily.es[::5][fine], atol=1e-6)
    assert not np.allclose(weekly.es, daily.es)


def test_a_user_defines_a_model_by_naming_regressors():
    models = {"mine": {"family": "quantile_regression", "regressors": ["rv_d", "rv_w", "rv_m"]}}
    mine = forecast_cell("mine", PANEL, models=models, window=WINDOW)
    np.testing.assert_array_equal(mine.es, forecast_cell("qr_rv", PANEL, window=WINDOW).es)


def test_capping_takes_a_switch_or_a_level():
    def var(capping):
        return forecast_cell("qr_rv", PANEL, window=WINDOW, capping=capping).forecast

    np.testing.assert_array_equal(var(True), var(0.995))
    np.testing.assert_array_equal(var(False), var(1))
    assert not np.allclose(var(True), var(False)) and not np.allclose(var(True), var(0.95))
    with pytest.raises(InputError, match="true, false or a quantile"):
        var(0.005)


@pytest.mark.parametrize("model", ["hist", "qr_iv_cq", "joint_iv_cq"])
@pytest.mark.parametrize("quantile", [0.025, 0.975])
def test_a_peg_and_its_break_leave_finite_forecasts_with_es_beyond_var(model, quantile):
    columns = {name: values.copy() for name, values in PANEL.columns.items()}
    columns["close"][100:300] = columns["close"][100]
    columns["close"][300:] *= 0.85
    for name, shock in (("rv", 300), ("medrv", 100), ("medrq", 1e5)):
        columns[name][101:300], columns[name][300] = 0, shock
    panel = replace(PANEL, columns=columns)
    forecasts = forecast_cell(model, panel, window=120, quantile=quantile)
    assert np.isfinite(forecasts.forecast).all() and np.isfinite(forecasts.es).all()
    assert (np.sign(0.5 - quantile) * (forecasts.es - forecasts.forecast) <= 0).all()
    pegged = forecasts.within(range(225, 300))
    assert (pegged.status == Status.CONSTANT_WINDOW).all() and not pegged.es.any()
    late = forecast_cell(model, panel, window=120, quantile=quantile, span=range(302, 330))
    np.testing.assert_allclose(late.es, forecasts.within(range(302, 330)).es, atol=1e-6)


@pytest.mark.parametrize("model", ["hist", "qr_iv_sj", "joint_iv_sj"])
@pytest.mark.parametrize("settings", [{"quantile": 0.01}, {"quantile": 0.95, "horizon": 5, "refit_every": 7}])
def test_spans_join_to_the_full_run_and_none_looks_ahead(model, settings):
    full = forecast_cell(model, PANEL, window=100, **settings)
    replaced = full.origins[full.status == Status.IMPLAUSIBLE]
    assert model == "hist" or len(replaced) > 5
    edges = sorted({0, 50, 200, 519, 520, *replaced[:: max(1, len(replaced) // 5)]})
    spans = [range(*pair) for pair in pairwise(edges)]
    joined = Forecasts.joined([forecast_cell(model, PANEL, window=100, span=span, **settings) for span in spans])
    assert first_difference(full, joined, 1e-6 if model.startswith("joint") else 1e-12) is None
    np.testing.assert_array_equal(joined.status, full.status)
    assert check_no_look_ahead(model, PANEL, window=100, **settings) > 150


@pytest.mark.parametrize("model", ["qr_rv", "joint_rv"])
def test_appended_days_cost_only_their_own_fits(model):
    fits = []
    with observing(lambda name, arguments, _: fits.append(arguments[-3])):
        forecast_cell(model, PANEL, window=WINDOW, quantile=0.05, span=range(517, 520))
    assert fits and max(fits) <= 8


def test_crossed_quantiles_are_put_in_order_and_named():
    settings = {"window": WINDOW, "quantile": 0.05}
    raw, mended = (forecast_cell("qr_rv", PANEL, plausibility=rule, **settings) for rule in (False, True))
    crossed, untouched = mended.status == Status.UNCROSSED, mended.status == Status.OK
    assert crossed.any() and untouched.any()
    assert (mended.es[crossed] > raw.es[crossed]).all()
    np.testing.assert_array_equal(mended.es[untouched], raw.es[untouched])


def test_a_routine_uncrossing_does_not_hide_a_replaced_member_of_a_mean():
    models = {"both": {"family": "mean", "members": ["qr_rv", "qr_iv"]}}
    first, second, both = (forecast_cell(m, PANEL, models=models, window=100) for m in ("qr_rv", "qr_iv", "both"))
    hidden = (first.status == Status.IMPLAUSIBLE) & (second.status[-len(first) :] == Status.UNCROSSED)
    assert hidden.any() and (both.status[hidden] == Status.IMPLAUSIBLE).all()
