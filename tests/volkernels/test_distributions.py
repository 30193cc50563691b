import jax
import numpy as np
import pytest
from scipy import integrate

from support.likelihood_oracles import log_density
from volkernels.likelihood.densities import DENSITIES, log
from volkernels.likelihood.distributions import DISTRIBUTIONS

CASES = [
    ("normal", 1.0, np.inf),
    ("t", 1.0, 4.5),
    ("sst", 0.8, 5.0),
    ("sst", 1.4, 3.0),
    ("sst", 6.0, 200.0),
    ("jsu", -0.6, 1.5),
    ("jsu", 2.0, 6.0),
]


def integral(name, skew, shape, weight, upto=np.inf):
    density = log_density(name, skew, shape)
    edges = [-np.inf, *(edge for edge in (-2, 0, 2) if edge < upto), upto]
    pieces = zip(edges, edges[1:], strict=False)
    return sum(integrate.quad(lambda z: weight(z) * np.exp(density(np.array([z]))[0]), *ab)[0] for ab in pieces)


@pytest.mark.parametrize(("name", "skew", "shape"), CASES)
def test_closed_forms_agree_with_numerical_integration(name, skew, shape):
    errors = DISTRIBUTIONS[name](np.array(skew), np.array(shape))
    for level in (0.01, 0.7):
        var = float(errors.quantile(level))
        assert integral(name, skew, shape, lambda z: 1, var) == pytest.approx(level, rel=1e-6)
        assert integral(name, skew, shape, lambda z: z, var) / level == pytest.approx(errors.shortfall(level), rel=1e-6)
        assert errors.mirrored().quantile(1 - level) == pytest.approx(-var, rel=1e-8)
    assert errors.mean_absolute() == pytest.approx(integral(name, skew, shape, abs), rel=1e-6)


@pytest.mark.parametrize(("name", "skew", "shape"), CASES)
def test_compiled_densities_are_those_of_arch_and_scipy(name, skew, shape):
    z = np.array([-3, -0.2, 0, 0.1, 2.5, 15])
    *constants, normaliser = DISTRIBUTIONS[name](np.array(skew), np.array(shape)).constants()
    with jax.enable_x64(True):
        density = DENSITIES[DISTRIBUTIONS[name].density]
        plain, logarithms, *_ = density.penalty(z, constants, density.costly(z, constants))
        penalty = np.asarray(plain + sum(term.power * np.log(term.base) for term in logarithms))
    expected = log_density(name, skew, shape)(z)
    np.testing.assert_allclose(normaliser - penalty, expected, rtol=1e-10)


def test_the_logarithm_is_exact_to_rounding():
    x = np.r_[np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 2001)]
    with jax.enable_x64(True):
        np.testing.assert_allclose(log(x), np.log(x), rtol=1e-15, atol=3e-16)
