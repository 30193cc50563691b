import numpy as np
import pytest
from arch.bootstrap import MCS
from scipy.signal import lfilter

from volkernels.core.compiling import TRACES
from volkernels.inference.bootstrap import Bootstrap, bootstrap_means
from volkernels.inference.mcs import model_confidence_set

both = pytest.mark.parametrize("statistic", ["t_max", "t_r"])


def made_up(models=10, days=400, spread=0.5, seed=0):
    rng = np.random.default_rng(seed)
    noise = lfilter([1], [1, -0.4], rng.standard_normal((models, days))) * rng.uniform(0.5, 2, (models, 1))
    return rng.lognormal(size=days) + noise + np.linspace(0, spread, models)[:, None]


def step_by_step(losses, resampled, statistic):
    """The algorithm as Hansen, Lunde and Nason print it."""
    mean = losses.mean(axis=1)
    errors = resampled - mean[:, None]
    inside, p_value, largest = list(range(len(mean))), np.ones(len(mean)), 0
    while len(inside) > 1:
        m, e = mean[inside], errors[inside]
        if statistic == "t_max":
            m, e = (m - m.mean())[:, None], (e - e.mean(axis=0))[:, None]
        else:
            m, e = m[:, None] - m, e[:, None] - e
        deviation = np.sqrt((e**2).mean(axis=2)) + 1e-300
        t = (m / deviation).max(axis=1)
        largest = max(largest, np.mean((e / deviation[..., None]).max(axis=(0, 1)) > t.max()))
        p_value[inside.pop(t.argmax())] = largest
    return p_value


@both
@pytest.mark.parametrize("models", [2, 9, 21])
def test_p_values_equal_the_textbook_loop_on_the_same_draws(statistic, models):
    losses = made_up(models, seed=models)
    expected = step_by_step(losses, bootstrap_means(losses, Bootstrap(400, 2000, 5)), statistic)
    np.testing.assert_array_equal(model_confidence_set(losses, statistic, block_length=5).p_value, expected)


@both
@pytest.mark.parametrize(("kind", "theirs", "length"), [("stationary", "stationary", 4), ("block", "circular", 15)])
def test_p_values_match_arch(statistic, kind, theirs, length):
    losses = made_up()
    peer = MCS(losses.T, 0.1, 4000, length, "max" if statistic == "t_max" else "R", theirs, seed=1)
    peer.compute()
    expected = peer.pvalues.sort_index()["Pvalue"].to_numpy()
    assert ((expected > 0.02) & (expected < 0.98)).sum() >= 3
    ours = model_confidence_set(losses, statistic, kind=kind, block_length=length)
    np.testing.assert_allclose(ours.p_value, expected, atol=0.045)


@both
def test_copies_stay_together_and_change_nothing_for_the_others(statistic):
    losses = made_up()
    alone = model_confidence_set(losses, statistic)
    best, worst = alone.rank.argmin(), alone.rank.argmax()
    copied = model_confidence_set([*losses, losses[best], losses[worst] * (1 + 1e-13)], statistic)
    np.testing.assert_array_equal(copied.p_value, alone.p_value[[*range(10), best, worst]])
    assert copied.rank[best] == copied.rank[10] == 1
    assert copied.rank[worst] == copied.rank[11] == 11


@both
def test_degenerate_losses(statistic):
    row = made_up()[0]
    for losses, expected in [
        ([row], [1]),
        ([row, row, row], [1, 1, 1]),
        (np.zeros((2, 50)), [1, 1]),
        ([row, row[::-1]], [1, 1]),
        ([row + 1, row, row + 2], [0, 1, 0]),
    ]:
        assert model_confidence_set(losses, statistic).p_value.tolist() == expected


@both
def test_order_scale_and_a_shared_spike_change_nothing(statistic):
    losses = made_up()
    losses[:, 7] = 0
    expected = model_confidence_set(losses, statistic).p_value
    np.testing.assert_array_equal(model_confidence_set(losses[::-1], statistic).p_value, expected[::-1])
    for changed in (1e-30 * losses, 1e60 * losses, losses + 1e9 * (np.arange(400) == 7)):
        np.testing.assert_array_equal(model_confidence_set(changed, statistic).p_value, expected)


def test_one_wild_model_leaves_the_pairs_of_the_others_alone():
    losses = made_up(4, spread=3)
    wild = losses[0] + 1e90 * (np.arange(400) == 7)
    found = model_confidence_set([*losses, wild], "t_r", block_length=5)
    assert found.p_value[0] == 1 and found.p_value[3] < 0.01


@both
def test_the_set_covers_equal_models_and_drops_a_bad_one(statistic):
    samples = [made_up(4, 500, 0, seed) + np.array([[0], [0], [0], [1]]) for seed in range(150)]
    inside = np.array([model_confidence_set(losses, statistic).p_value >= 0.1 for losses in samples])
    assert 0.8 <= inside[:, :3].all(axis=1).mean() <= 0.95
    assert inside[:, 3].mean() < 0.02


def test_groups_of_similar_size_compile_nothing_new():
    for length in (3, 30):
        for models in (5, 20):
            model_confidence_set(made_up(models), block_length=length)
    before = TRACES.total()
    for models, days, length in [(2, 60, 1), (12, 2500, 7), (38, 3000, 22), (60, 5000, 90), (45, 4100, None)]:
        model_confidence_set(made_up(models, days), block_length=length)
    assert TRACES.total() == before


def test_bad_losses_are_refused():
    with pytest.raises(ValueError, match="finite"):
        model_confidence_set([[1, np.nan], [1, 2]])
    with pytest.raises(ValueError, match="shape"):
        model_confidence_set([1, 2, 3])
