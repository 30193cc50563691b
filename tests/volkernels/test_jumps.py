import numpy as np
import pytest

from volkernels.realized.jumps import bipower_statistic, medrv_statistic, split_jumps
from volkernels.realized.measures import realized_measures

N = 288


def measures_of(returns):
    return {**realized_measures(returns.ravel(), [N] * len(returns)), "n_returns": np.full(len(returns), N)}


@pytest.fixture(scope="module")
def calm():
    """Days without jumps, whose volatility differs between days and drifts within each."""
    rng = np.random.default_rng(1)
    shape = 1 + 0.3 * np.sin(np.linspace(0, 2 * np.pi, N))
    return rng.normal(size=(10_000, N)) * shape * rng.lognormal(0, 0.4, (10_000, 1)) / np.sqrt(N)


@pytest.mark.parametrize(
    ("method", "size", "lowest", "highest"),
    [
        ("medrv_test", None, 0.04, 0.065),
        ("medrv_test", 0.01, 0.006, 0.016),
        ("bipower_test", None, 0.0002, 0.003),
        ("bipower_test", 0.05, 0.04, 0.065),
    ],
)
def test_the_tests_hold_their_size(calm, method, size, lowest, highest):
    assert lowest < np.mean(split_jumps(measures_of(calm), method, size).jc > 0) < highest


@pytest.mark.parametrize("method", ["medrv_test", "bipower_test", "untested"])
def test_a_jump_is_found_and_measured(method):
    returns = np.random.default_rng(2).normal(0, np.sqrt(1 / N), (500, N))
    returns[:, 40] += 1
    measures = measures_of(returns)
    cc, jc = split_jumps(measures, method)
    assert np.mean(jc > 0) > 0.99
    assert (cc.mean(), jc.mean()) == pytest.approx((1, 1), abs=0.17 if method == "bipower_test" else 0.03)
    np.testing.assert_allclose(cc + jc, measures["rv"])


def test_the_statistics_by_hand():
    assert medrv_statistic(2.0, 1.5, 4.5, 100) == pytest.approx(10 * 0.25 / np.sqrt(0.96 * 2))
    assert bipower_statistic(2.0, 1.5, 1.0, 100) == pytest.approx(10 * 0.25 / np.sqrt(0.6089938))


def test_flat_days_lone_moves_and_gaps():
    measures = {"rv": [0, 1, 1], "medrv": [0, 0, np.nan], "medrq": [0, 0, np.nan], "n_returns": [78, 78, 2]}
    cc, jc = split_jumps(measures)
    np.testing.assert_array_equal(cc, [0, 0, np.nan])
    np.testing.assert_array_equal(jc, [0, 1, np.nan])


def test_a_day_too_short_for_a_quarticity_is_still_split():
    measures = {"rv": [1.0, 1.0], "bv": [0.9, 0.9], "tq": [np.nan, np.nan], "n_returns": [4, 78]}
    np.testing.assert_array_equal(split_jumps(measures, "bipower_test").cc, [1, np.nan])


def test_untested_jumps_are_never_negative():
    cc, jc = split_jumps({"rv": [1.0, 2.0], "medrv": [1.5, 1.5]}, "untested")
    assert (cc.tolist(), jc.tolist()) == ([1.5, 1.5], [0, 0.5])


@pytest.mark.parametrize(
    ("method", "size", "message"),
    [("other", None, "method"), ("bipower_test", None, "bv, tq"), ("untested", 1, "size")],
)
def test_bad_arguments_are_named(method, size, message):
    with pytest.raises(ValueError, match=message):
        split_jumps({"rv": [1.0], "medrv": [1.0]}, method, size)
