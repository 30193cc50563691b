"""Forecasts by iteration: each step's forecast stands in for its outcome in the steps that follow."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike


def iterate(
    latest: Float[np.ndarray, "origins lags"],
    coefficients: Float[np.ndarray, "origins lags"],
    steps: int,
    intercept: ArrayLike = 0,
    shocks: Float[np.ndarray, "origins steps"] | None = None,
) -> Float[np.ndarray, "origins steps"]:
    """The next `steps` values of y[t] = intercept + sum_j coefficients[j] y[t-1-j], plus any `shocks`.

    `latest` is newest first.
    """
    lags = latest.shape[1]
    path = np.concatenate([np.zeros((len(latest), steps)) if shocks is None else shocks[:, ::-1], latest], axis=1)
    for newest in range(steps, 0, -1):
        path[:, newest - 1] += intercept + np.einsum("ij,ij->i", path[:, newest : newest + lags], coefficients)
    return path[:, :steps][:, ::-1]
