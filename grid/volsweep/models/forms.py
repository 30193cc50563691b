"""Forms: the scale on which a variance enters a regression, and the way back from it."""

import numpy as np
from numpy.typing import NDArray

from volsweep.models.targets import trailing_mean

Series = NDArray[np.float64]


def mean_in_form(variance: Series, days: int, form: str) -> Series:
    """The trailing mean of a variance: of its roots (`volatility`), or its own root (`rms`) or log (`log`)."""
    if form == "log":
        return np.log(above_zero(trailing_mean(variance, days)))
    return signed_mean_in_form(variance, days, form)


def signed_mean_in_form(variance: Series, days: int, form: str) -> Series:
    """The same for a jump, which is often zero and may have a sign. Its log is log(1 + x)."""
    if form == "volatility":
        return trailing_mean(_signed_root(variance), days)
    mean = trailing_mean(variance, days)
    if form == "log":
        return np.sign(mean) * np.log1p(np.abs(mean))
    return _signed_root(mean) if form == "rms" else mean


def to_variance(forecast: Series, form: str, residual_variance: Series | float = 0.0) -> Series:
    """A forecast on the form's scale as a variance. That of a log is the mean of a lognormal."""
    if form == "log":
        with np.errstate(over="ignore"):
            return np.exp(forecast + residual_variance / 2)
    return forecast if form == "variance" else forecast**2


def above_zero(values: Series) -> Series:
    """Each zero becomes the least positive value so far: it has no log, and its day may not be dropped."""
    zero = values <= 0
    if not zero.any():
        return values
    return np.where(zero, np.fmin.accumulate(np.where(zero, np.nan, values)), values)


def _signed_root(values: Series) -> Series:
    return np.sign(values) * np.sqrt(np.abs(values))
