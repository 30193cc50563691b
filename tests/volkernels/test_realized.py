import numpy as np
import pytest

from support.realized_oracle import plain_measures
from volkernels.core.compiling import TRACES
from volkernels.realized.measures import MEDRQ_SCALE, MEDRV_SCALE, realized_measures, subsampled_variance


def test_days_of_unequal_length_match_plain_numpy():
    rng = np.random.default_rng(1)
    counts = [1, 2, 3, 4, 5, 6, 78, 288, 511, 512, 513, *rng.integers(3, 400, 150)]
    days = [rng.standard_t(3, count) * (rng.random(count) > 0.1) for count in counts]
    found = realized_measures(np.concatenate(days), counts)
    expected = [plain_measures(day) for day in days]
    assert found.keys() == expected[0].keys()
    for name, values in found.items():
        np.testing.assert_allclose(values, [day[name] for day in expected], rtol=1e-11, atol=1e-12, err_msg=name)


def test_the_constants_are_the_published_ones():
    np.testing.assert_allclose([MEDRV_SCALE, MEDRQ_SCALE], [1.4193583, 0.9233016], atol=5e-8)


@pytest.mark.parametrize("n", [6, 288])
def test_each_measure_is_unbiased_for_a_known_variance(n):
    days, variance = 4000, 1.7
    returns = np.random.default_rng(2).normal(0, np.sqrt(variance / n), days * n)
    truth = {"rv_pos": variance / 2, "rv_neg": variance / 2, "sj": 0}
    truth |= dict.fromkeys(["rv", "medrv", "bv"], variance) | dict.fromkeys(["medrq", "tq", "rq"], variance**2)
    for name, values in realized_measures(returns, [n] * days).items():
        assert abs(values.mean() - truth[name]) < 4 * values.std() / np.sqrt(days), name


def test_a_jump_enters_rv_and_its_semivariance_but_not_the_robust_measures():
    returns = np.random.default_rng(3).normal(0, np.sqrt(1 / 288), (500, 288))
    returns[:, 100] -= 1
    mean = {name: values.mean() for name, values in realized_measures(returns.ravel(), [288] * 500).items()}
    assert (mean["rv"], mean["sj"], mean["medrv"]) == pytest.approx((2, -1, 1), abs=0.03)
    assert mean["bv"] == pytest.approx(1, abs=0.17)


def test_other_days_change_no_bit_of_a_day_and_compile_nothing():
    returns = np.random.default_rng(4).normal(size=300 * 200)
    few = realized_measures(returns[:600], [300] * 2)
    traces = TRACES.total()
    many = realized_measures(returns, [300] * 200)
    assert TRACES.total() == traces
    for name in few:
        np.testing.assert_array_equal(few[name], many[name][:2])


def test_no_days_and_empty_days():
    assert realized_measures([], [])["rv"].shape == (0,)
    np.testing.assert_array_equal(realized_measures([2.0], [0, 1])["rv"], [np.nan, 4])
    with pytest.raises(ValueError, match="counts"):
        realized_measures([1.0, 2.0], [3])


@pytest.mark.parametrize("offsets", [1, 2, 5, 30])
def test_subsampled_variance_is_the_mean_over_offsets(offsets):
    prices = np.random.default_rng(5).normal(size=24).cumsum()
    each = [np.sum(np.diff([prices[0], *prices[first::offsets], prices[-1]]) ** 2) for first in range(offsets)]
    assert subsampled_variance(prices, offsets) == pytest.approx(np.mean(each), rel=1e-12)


def test_subsampling_is_unbiased_and_lowers_the_error():
    paths = np.random.default_rng(6).normal(0, np.sqrt(1 / 390), (2000, 391)).cumsum(axis=1)
    subsampled = np.array([subsampled_variance(path, 5) for path in paths])
    assert subsampled.mean() == pytest.approx(1, abs=0.01)
    assert subsampled.std() < 0.9 * np.sum(np.diff(paths[:, ::5]) ** 2, axis=1).std()
