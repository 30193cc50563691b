"""CAViaR and the FZ0 models as cells: spans, tails, units, and windows that cannot be fitted."""

from dataclasses import replace

import numpy as np
import pytest

from support.semiparametric_oracles import PARAMETERS
from volkernels.core.status import Status
from volsweep.data.simulated import simulated_panel
from volsweep.models.family import Skip
from volsweep.study.single import forecast_cell

pytestmark = pytest.mark.xdist_group("semiparametric")
every_model = pytest.mark.parametrize("model", PARAMETERS)

PANEL = simulated_panel(520)
RETURNS = PANEL.returns()[1:]


def on_changes(model, changes, **settings):
    panel = PANEL.take(slice(len(changes) + 1))
    panel = replace(panel, columns={"close": np.cumsum(np.r_[0, changes])}, additive=True)
    return forecast_cell(model, panel, **{"window": 200, "quantile": 0.05} | settings)


@pytest.mark.parametrize(
    ("model", "settings"),
    [("gas_1f", {}), ("caviar_as", {"scheme": "expanding"}), ("garch_fz", {"refit_every": 7})],
)
def test_a_forecast_does_not_depend_on_the_span(model, settings):
    whole = on_changes(model, RETURNS, **settings)
    for span in (range(230, 233), range(445, 470)):
        part, expected = on_changes(model, RETURNS, span=span, **settings), whole.within(span)
        assert part.origins.tolist() == list(span)
        np.testing.assert_array_equal([part.forecast, part.es], [expected.forecast, expected.es])


@every_model
def test_the_right_tail_mirrors_the_left_in_any_unit(model):
    left = on_changes(model, RETURNS[:230])
    assert (left.status == Status.OK).all() and (left.es < left.forecast).all() and (left.forecast < 0).all()
    for unit in (-3e9, -1e-9):
        right = on_changes(model, unit * RETURNS[:230], quantile=0.95)
        np.testing.assert_allclose([right.forecast / unit, right.es / unit], [left.forecast, left.es], rtol=1e-4)


def test_never_refitting_keeps_the_first_fit_and_follows_the_returns():
    daily, once = (on_changes("caviar_sav", RETURNS, refit_every=every) for every in (1, "never"))
    assert len(set(daily.parameters["b1"])) > 100
    assert set(once.parameters["b1"]) == {daily.parameters["b1"][0]}
    b0, b1, b2 = (once.parameters[name][0] for name in ("b0", "b1", "b2"))
    np.testing.assert_allclose(once.forecast[1:], b0 + b1 * once.forecast[:-1] + b2 * np.abs(RETURNS[200:]))


@every_model
def test_windows_without_losses_have_a_status(model):
    made = on_changes(model, np.r_[np.zeros(205), RETURNS[:45]])
    losses = np.cumsum(np.r_[np.zeros(6), RETURNS[:45] < 0])
    expected = np.where(np.arange(51) < 6, Status.CONSTANT_WINDOW, Status.TOO_FEW_TAIL_DAYS)
    np.testing.assert_array_equal(made.status[losses < 10], expected[losses < 10])
    assert (made.forecast[losses < 10] == 0).all() and (made.forecast[losses >= 10] < 0).all()
    assert (on_changes(model, np.full(203, -2.0)).forecast == -2).all()


@every_model
def test_too_few_tail_days_are_named(model):
    assert set(on_changes(model, RETURNS[:105], window=100, quantile=0.025).status) == {Status.TOO_FEW_TAIL_DAYS}


@every_model
@pytest.mark.parametrize("move", [-1e7, 300])
def test_a_wild_day_is_named_while_the_window_holds_it_and_then_forgotten(model, move):
    changes = np.round(RETURNS[:215] * 2**16) / 2**16  # whose running total is exact
    changes[105] = move
    made, after = (on_changes(model, part, window=100, quantile=0.1) for part in (changes, changes[106:]))
    held = (made.origins > 105) & (made.origins <= 205)
    np.testing.assert_array_equal(made.status, np.where(held, Status.IMPLAUSIBLE, Status.OK))
    np.testing.assert_allclose(made.forecast[held], [np.sort(changes[t - 100 : t])[9] for t in range(106, 206)], 1e-6)
    np.testing.assert_array_equal(made.forecast[-10:], after.forecast)


def test_a_runaway_path_is_replaced_and_named():
    changes = RETURNS[:230].copy()
    changes[210] = -1e4
    made = on_changes("gas_1f", changes, refit_every="never")
    assert (made.status[:11] == Status.OK).all() and made.status[11] == Status.EXPLOSIVE
    assert made.forecast[11] == pytest.approx(np.sort(changes[:200])[9])


@pytest.mark.parametrize(("settings", "reason"), [({"horizon": 10}, "next day only"), ({"window": 20}, "too short")])
def test_what_is_not_defined_is_skipped_with_the_reason(settings, reason):
    with pytest.raises(Skip, match=reason):
        forecast_cell("gas_2f", PANEL, **settings)
