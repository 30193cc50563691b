import jax
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import binom

from support.implied_oracles import binomial_weights
from volkernels.core.compiling import float64
from volkernels.series.exponentials import exponentials
from volkernels.series.fractional import causal_filter, fractional_weights


@float64
def test_each_column_is_filtered_with_its_own_binomial_weights():
    series, orders, lags = np.random.default_rng(0).normal(size=(50, 3)), np.array([0.4, 1.0, -0.3]), np.arange(50)
    expected = [lfilter((-1.0) ** lags * binom(d, lags), 1, x) for d, x in zip(orders, series.T, strict=True)]
    np.testing.assert_allclose(causal_filter(fractional_weights(orders, 50), series).T, expected, atol=1e-12)


@float64
def test_the_derivative_at_zero_is_the_logarithms_series():
    np.testing.assert_allclose(jax.jacfwd(fractional_weights)(0.0, 5), [0, -1, -1 / 2, -1 / 3, -1 / 4])


@pytest.mark.parametrize("lags", [1024, 8192])
def test_a_few_exponentials_give_the_weights_and_their_slopes(lags):
    found, d = exponentials(lags), np.array([-0.49, -0.2, 0, 0.3, 0.5, 0.93, 1, 1.2, 1.49])
    shares = np.asarray(float64(jax.jit(type(found).shares))(found, d))
    weights, slopes = found.rates ** np.arange(lags)[:, None] @ shares

    def exact(shift):
        return np.array([binomial_weights(each + shift, lags + 1)[1:] for each in d]).T

    assert len(found.rates) <= 35 and np.abs(weights - exact(0)).sum(axis=0).max() < 5e-9
    np.testing.assert_allclose(slopes, (exact(1e-5) - exact(-1e-5)) / 2e-5, atol=1e-7)
