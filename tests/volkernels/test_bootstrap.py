import numpy as np
import pytest
from arch import bootstrap as arch
from scipy import stats
from scipy.signal import lfilter

from volkernels.core.compiling import observing
from volkernels.core.layout import Layout, using_layout
from volkernels.inference.block_length import optimal_block_length
from volkernels.inference.bootstrap import bootstrap_errors, bootstrap_means, day_counts
from volkernels.inference.draws import Bootstrap, bootstrap_indices


def autoregressive(rho, *shape, seed=0):
    return lfilter([1], [1, -rho], np.random.default_rng(seed).standard_normal(shape))


@pytest.mark.parametrize("kind", ["stationary", "block"])
@pytest.mark.parametrize("length", [1, 2.5, 30, 1e9])
@pytest.mark.parametrize("shape", [(1, 2), (3, 1024), (45, 1100)])
def test_means_are_those_of_the_resampled_days(kind, length, shape):
    series = 50 + autoregressive(0.5, *shape)
    bootstrap = Bootstrap(shape[1], 300, length, kind)
    counts = np.array([np.bincount(days, minlength=shape[1]) for days in bootstrap_indices(bootstrap)])
    np.testing.assert_allclose(bootstrap_means(series, bootstrap), series @ counts.T / shape[1], rtol=1e-13)
    np.testing.assert_array_equal(day_counts(bootstrap), counts)


@pytest.mark.parametrize("layout", [Layout(), Layout(chains=256), Layout(chains=256, batch_bytes=2**20)])
def test_a_batch_gives_each_sample_its_own_means_on_any_layout(layout):
    bootstraps = [
        Bootstrap(900, 1100, 20),
        *[Bootstrap(3000, 2100, 25 + step) for step in range(8 * (not layout.wide))],
    ]
    bootstraps += [
        bootstraps[0],
        Bootstrap(333, 1100, 3.4, "block"),
        Bootstrap(60, 1100, 1),
        Bootstrap(50, 7, 50, seed=3),
    ]
    samples = [(autoregressive(0.5, 40 + seed, each.days, seed=seed), each) for seed, each in enumerate(bootstraps)]
    launched = []
    with using_layout(layout), observing(lambda name, *_: launched.append(name)):
        found = bootstrap_errors(samples)
    assert launched
    for (series, bootstrap), errors in zip(samples, found, strict=True):
        expected = series @ (day_counts(bootstrap).T - 1.0) / bootstrap.days
        np.testing.assert_allclose(errors, expected, atol=1e-13)


def test_compiled_products_give_the_means_of_the_resampled_days():
    bootstraps = [Bootstrap(1700, 2300, 2), Bootstrap(1536, 4000, 1), Bootstrap(1700, 900, 3.4, "block")]
    bootstraps += [Bootstrap(1700, 1300, 2.5, seed=1), Bootstrap(6200, 300, 4)]
    samples = [
        (autoregressive(0.5, series, each.days, seed=series), each)
        for series, each in zip([230, 37, 50, 41, 40], bootstraps, strict=True)
    ]
    launched = []
    with observing(lambda name, *_: launched.append(name)):
        found = bootstrap_errors(samples)
    assert sum(name.endswith("products._edges") for name in launched) >= sum(each.batches for each in bootstraps)
    for (series, bootstrap), errors in zip(samples, found, strict=True):
        counts = np.array([np.bincount(days, minlength=bootstrap.days) for days in bootstrap_indices(bootstrap)])
        np.testing.assert_allclose(errors, series @ (counts.T - 1.0) / bootstrap.days, atol=1e-13)


@pytest.mark.parametrize("length", [1, 3, 20])
def test_stationary_draws_are_uniform_with_geometric_blocks(length):
    days = bootstrap_indices(Bootstrap(200, 3000, length))
    for column in (0, 77, 199):
        assert stats.chisquare(np.bincount(days[:, column], minlength=200)).pvalue > 1e-3
    breaks = np.diff(days) % 200 != 1
    chance = (1 - 1 / 200) / length
    assert breaks.mean() == pytest.approx(chance, rel=0.02)
    assert (breaks[:, 1:] & breaks[:, :-1]).mean() == pytest.approx(chance**2, rel=0.1)


def test_fixed_blocks_are_circular():
    blocks = bootstrap_indices(Bootstrap(50, 200, 10, "block")).reshape(200, 5, 10)
    assert (np.diff(blocks) % 50 == 1).all()
    assert (np.diff(blocks) < 0).any()


@pytest.mark.parametrize("length", [4, 25])
def test_the_variance_of_the_mean_is_that_of_politis_and_romano(length):
    series = autoregressive(0.7, 400)
    centred, lags = series - series.mean(), np.arange(1, 400)
    circular = np.array([centred @ np.roll(centred, lag) for lag in lags]) / 400
    exact = (centred.var() + 2 * np.sum((1 - lags / 400) * (1 - 1 / length) ** lags * circular)) / 400
    assert bootstrap_means(series[None], Bootstrap(400, 20_000, length)).var() == pytest.approx(exact, rel=0.04)


def test_draws_follow_the_seed_and_more_draws_extend_fewer():
    few, many = (bootstrap_indices(Bootstrap(90, draws, 5)) for draws in (300, 700))
    np.testing.assert_array_equal(few, many[:300])
    assert len(np.unique(many, axis=0)) == 700
    assert (few != bootstrap_indices(Bootstrap(90, 300, 5, seed=1))).mean() > 0.9


@pytest.mark.parametrize("rho", [0, 0.3, 0.8, 0.98, -0.5])
@pytest.mark.parametrize("days", [200, 3000])
def test_block_lengths_match_arch(rho, days):
    series = autoregressive(rho, 12, days)
    expected = arch.optimal_block_length(series.T).clip(lower=1)
    for kind, column in (("stationary", "stationary"), ("block", "circular")):
        # arch scales each autocorrelation by its own two subsamples, which now and then moves the bandwidth.
        ratio = optimal_block_length(series, kind) / expected[column].to_numpy()
        assert np.mean(abs(ratio - 1) < 1e-9) >= 0.75


def test_a_constant_or_tiny_series_has_blocks_of_one_day():
    assert optimal_block_length(np.full(100, 0.1)) == optimal_block_length([1.0, 2.0]) == 1


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="block_length"):
        Bootstrap(10, 10, 0.5)
    with pytest.raises(ValueError, match="shape"):
        bootstrap_means(np.ones((2, 9)), Bootstrap(10, 10, 2))
    with pytest.raises(ValueError, match="finite"):
        bootstrap_means(np.full((2, 10), np.nan), Bootstrap(10, 10, 2))
