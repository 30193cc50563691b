import numpy as np
import pytest
from arch.bootstrap import MCS
from scipy.signal import lfilter

from volkernels.core.compiling import TRACES, observing
from volkernels.core.layout import Layout, using_layout
from volkernels.inference.bootstrap import Bootstrap, bootstrap_means
from volkernels.inference.mcs import Contest, model_confidence_set, model_confidence_sets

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


@both
@pytest.mark.parametrize("layout", [Layout(), Layout(batch_bytes=2**19), Layout(chains=256)])
def test_a_set_does_not_depend_on_its_batch_or_the_layout(statistic, layout):
    contests = [Contest(made_up(models, days)) for models, days in [(10, 400), (30, 400), (1, 90), (5, 333)]]
    contests += [Contest(made_up(seed=1), block_length=25), Contest(made_up(seed=2), shortest_block=9, seed=4)]
    with using_layout(layout):
        together = model_confidence_sets(contests, statistic, draws=500)
    for contest, found in zip(contests, together, strict=True):
        np.testing.assert_equal(found, model_confidence_set(statistic=statistic, draws=500, **contest._asdict()))


def test_a_cpu_compiles_nothing_for_a_few_sets_and_one_kernel_for_many():
    before, launched = TRACES.total(), set()
    with observing(lambda name, *_: launched.add(name)):
        model_confidence_set(made_up(20, 2500), block_length=30)
        assert not launched
        model_confidence_sets([Contest(made_up(20 + step, 2500 + 200 * step), 30) for step in range(10)])
    assert len(launched) == 1 and TRACES.total() <= before + 1


def test_bad_losses_are_refused():
    with pytest.raises(ValueError, match="finite"):
        model_confidence_set([[1, np.nan], [1, 2]])
    with pytest.raises(ValueError, match="shape"):
        model_confidence_set([1, 2, 3])
