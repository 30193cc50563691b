"""The block length that suits a series' serial correlation."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkernels.inference.draws import Kind


def optimal_block_length(series: ArrayLike, kind: Kind = "stationary") -> NDArray[np.float64]:
    """The block length of each series along the last axis, and at least 1.

    Politis and White (2004), as corrected by Patton, Politis and White (2009).
    """
    values = np.asarray(series, np.float64)
    if values.ndim == 0 or values.shape[-1] == 0 or not np.isfinite(values).all():
        raise ValueError("series must hold finite values, with days along the last axis")
    days = values.shape[-1]
    run = max(5, int(np.log10(days)))
    most = int(np.ceil(np.sqrt(days))) + run
    correlation = autocorrelations(values, most)

    small = np.abs(correlation[..., :most]) < 2 * np.sqrt(np.log10(days) / days)
    quiet = np.lib.stride_tricks.sliding_window_view(small, run, axis=-1).all(axis=-1)
    bandwidth = np.where(quiet.any(axis=-1), np.clip(2 * quiet.argmax(axis=-1), 2, most), most)

    lags = np.arange(1, most + 1)
    flat_top = np.clip(2 * (1 - lags / bandwidth[..., None]), 0, 1)
    weighted = 2 * flat_top * correlation[..., 1:]
    ratio = (weighted @ lags) ** 2 / np.maximum((1 + weighted.sum(axis=-1)) ** 2, 1e-12)
    length = np.cbrt((1 if kind == "stationary" else 1.5) * ratio * days)
    return np.clip(length, 1, np.ceil(min(3 * np.sqrt(days), days / 3)))


def autocorrelations(values: NDArray[np.float64], lags: int) -> NDArray[np.float64]:
    """From lag 0 to `lags`; all zero for a constant series."""
    size = -(-(values.shape[-1] + lags) // 512) * 512
    spectrum = np.fft.rfft(values - values.mean(axis=-1, keepdims=True), size)
    covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., : lags + 1]
    varies = np.ptp(values, axis=-1, keepdims=True) > 0
    return np.divide(covariance, covariance[..., :1], out=np.zeros_like(covariance), where=varies)
