import numpy as np
import pytest
from scipy import stats

from support.traffic import counting
from volkernels.core.compiling import TRACES
from volkernels.core.layout import Layout, using_layout
from volkernels.inference import losses

RNG = np.random.default_rng(0)
Y, F = RNG.lognormal(size=(2, 500))
R, V = 2 * RNG.standard_normal(500), -RNG.uniform(1, 3, 500)
E = V - RNG.uniform(0, 1, 500)


def test_point_losses_match_their_formulas():
    np.testing.assert_allclose(losses.squared_error(Y, F).values(), (Y - F) ** 2, rtol=1e-14)
    np.testing.assert_allclose(losses.absolute_error(Y, F).values(), abs(Y - F), rtol=1e-14)
    np.testing.assert_allclose(losses.patton(Y, F, -2).values(), Y / F - np.log(Y / F) - 1, atol=1e-13)
    np.testing.assert_allclose(losses.patton(Y, F, -1).values(), F - Y + Y * np.log(Y / F), atol=1e-13)
    np.testing.assert_allclose(losses.patton(Y, F, 0).values(), (Y - F) ** 2 / 2, atol=1e-12)


@pytest.mark.parametrize("b", [-5, -1.5, 1, 2])
def test_patton_family_matches_its_formula(b):
    expected = (Y ** (b + 2) - F ** (b + 2)) / ((b + 1) * (b + 2)) - F ** (b + 1) * (Y - F) / (b + 1)
    np.testing.assert_allclose(losses.patton(Y, F, b).values(), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("b", [-2, -1])
def test_patton_special_cases_are_limits(b):
    np.testing.assert_allclose(
        losses.patton(Y, F, b + 1e-6).values(), losses.patton(Y, F, b).values(), rtol=1e-4, atol=1e-8
    )


@pytest.mark.parametrize("b", [-3, -2, -1.5, -1, 1])
def test_a_zero_outcome_gives_the_limit_of_the_difference_between_forecasts(b):
    forecasts = np.array([0.5, 2.0])
    at_zero, near_zero = (np.diff(losses.patton(y, forecasts, b, zero_as=0.1).values()) for y in (0, 1e-7))
    np.testing.assert_allclose(at_zero, near_zero, rtol=1e-5)


@pytest.mark.parametrize("tau", [0.01, 0.05])
def test_tail_losses_match_their_formulas(tau):
    hit, logistic = R < V, np.exp(E) / (1 + np.exp(E))
    fzg = (hit - tau) * V - hit * R + logistic * (E - V + hit * (V - R) / tau) + np.log(2 / (1 + np.exp(E)))
    np.testing.assert_allclose(losses.fzg(R, V, E, tau).values(), fzg, atol=1e-11)
    np.testing.assert_allclose(
        losses.fz0(R, V, E, tau).values(), hit * (R - V) / (tau * E) + V / E + np.log(-E) - 1, atol=1e-11
    )
    al = -np.log((tau - 1) / E) - (R - V) * (tau - hit) / (tau * E)
    np.testing.assert_allclose(losses.asymmetric_laplace(R, V, E, tau).values(), al, atol=1e-11)
    np.testing.assert_allclose(losses.pinball(R, V, tau).values(), (R - V) * (tau - hit), atol=1e-14)


@pytest.mark.parametrize("loss", [losses.fz0, losses.fzg, losses.asymmetric_laplace])
def test_the_true_var_and_es_have_the_lowest_expected_loss(loss):
    returns = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    var = stats.norm.ppf(0.05)
    steps = np.array([(a, b) for a in (-0.05, 0, 0.05) for b in (-0.05, 0, 0.05)])
    expected = loss(returns, var + steps[:, :1], -stats.norm.pdf(var) / 0.05 + steps[:, 1:], 0.05).values().mean(axis=1)
    assert expected.argmin() == 4


def test_a_gpu_takes_every_shape_and_level_in_one_launch_and_one_compilation():
    requests = [losses.pinball(R, np.tile(V, (30, 1)), 0.3), losses.pinball(R[:7], V[:7], 0.05)]
    with using_layout(Layout(chains=256)):
        losses.pinball(R, V, 0.01).values()
        before = TRACES.total()
        with counting() as traffic:
            found = losses.computed(requests)
    assert TRACES.total() == before and (traffic.uploads, traffic.downloads) == (1, 1)
    with using_layout(Layout(chains=256, batch_bytes=2**17)):
        in_pieces = losses.computed(requests)
    for request, whole, pieces in zip(requests, found, in_pieces, strict=True):
        np.testing.assert_allclose(whole, request.values(), rtol=1e-14)
        np.testing.assert_array_equal(whole, pieces)


def test_values_outside_the_domain_are_refused():
    with pytest.raises(ValueError, match="positive"):
        losses.patton(Y, -F, -2)
    with pytest.raises(ValueError, match="es must be negative"):
        losses.fz0(R, V, -E, 0.05)
    with pytest.raises(ValueError, match="level"):
        losses.pinball(R, V, 1)
