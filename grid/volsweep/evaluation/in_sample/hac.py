"""Covariances of least-squares coefficients that allow for heteroskedasticity and serial correlation.

The kernel is the quadratic spectral one (Andrews 1991) and the bandwidth that of Newey and West (1994), as in R's
`sandwich::kernHAC(fit, bw = bwNeweyWest)`. statsmodels and arch have no estimator with both that and prewhitening.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_LEAST_WEIGHT = 1e-7


class Covariance(NamedTuple):
    matrix: Floats
    bandwidth: float


def hac_covariance(x: Floats, residuals: Floats, constant: bool, prewhite: bool = True) -> Covariance:
    """`x` must have full rank. If its first column is the `constant`, that column has no say in the bandwidth.

    `prewhite` takes a first-order vector autoregression out of the scores, and puts it back into the result.
    """
    rows, terms = x.shape
    sizes = np.linalg.norm(x, axis=0)
    scores = x / sizes * residuals[:, None]
    bread = np.linalg.inv((x / sizes).T @ (x / sizes))
    if prewhite:
        memory = np.linalg.lstsq(scores[:-1], scores[1:])[0]
        scores = scores[1:] - scores[:-1] @ memory
        bread = bread @ np.linalg.pinv(np.eye(terms) - memory.T)
    voting = slice(int(constant and terms > 1), None)
    bandwidth = _bandwidth(scores[:, voting] @ sizes[voting], rows, prewhite)
    meat = scores.T @ _smoothed(scores, bandwidth) * rows / (rows - terms)
    return Covariance(bread @ meat @ bread.T / np.outer(sizes, sizes), bandwidth)


def classical_covariance(x: Floats, residuals: Floats) -> Covariance:
    sizes = np.linalg.norm(x, axis=0)
    inverse = np.linalg.inv((x / sizes).T @ (x / sizes)) / np.outer(sizes, sizes)
    return Covariance(inverse * (residuals @ residuals) / (len(x) - x.shape[1]), np.nan)


def _bandwidth(series: Floats, rows: int, prewhite: bool) -> float:
    lags = np.arange(1, int((3 if prewhite else 4) * (rows / 100) ** (2 / 25)) + 1)
    covariances = np.array([series[lag:] @ series[:-lag] for lag in lags])
    level, curvature = series @ series + 2 * covariances.sum(), 2 * lags**2 @ covariances
    return float(1.3221 * ((curvature / level) ** 2 * rows) ** 0.2)


def _smoothed(scores: Floats, bandwidth: float) -> Floats:
    """Each row's sum of all rows, weighted by the kernel of their distance."""
    from scipy.signal import fftconvolve

    angle = 6 * np.pi / 5 * np.arange(1, len(scores)) / bandwidth
    weights = 3 / angle**2 * (np.sin(angle) / angle - np.cos(angle))
    weights = weights[: np.flatnonzero(np.abs(weights) > _LEAST_WEIGHT).max(initial=-1) + 1]
    return np.asarray(fftconvolve(scores, np.r_[weights[::-1], 1, weights][:, None], "same", axes=0))
