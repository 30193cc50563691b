import jax
import numpy as np
from scipy.signal import lfilter
from scipy.special import binom

from volkernels.core.compiling import float64
from volkernels.series.fractional import causal_filter, fractional_weights


@float64
def test_each_column_is_filtered_with_its_own_binomial_weights():
    series, orders, lags = np.random.default_rng(0).normal(size=(50, 3)), np.array([0.4, 1.0, -0.3]), np.arange(50)
    expected = [lfilter((-1.0) ** lags * binom(d, lags), 1, x) for d, x in zip(orders, series.T, strict=True)]
    np.testing.assert_allclose(causal_filter(fractional_weights(orders, 50), series).T, expected, atol=1e-12)


@float64
def test_the_derivative_at_zero_is_the_logarithms_series():
    np.testing.assert_allclose(jax.jacfwd(fractional_weights)(0.0, 5), [0, -1, -1 / 2, -1 / 3, -1 / 4])
