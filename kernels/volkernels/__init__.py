"""Kernels for volatility and tail-risk forecasts: arrays in, arrays out, in float64 whatever the caller's JAX settings.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from volkernels.joint_regression import rolling_joint_regression
    from volkernels.least_squares import rolling_least_squares, rolling_weighted_least_squares
    from volkernels.mcs import model_confidence_set
    from volkernels.quantile_regression import rolling_quantile_regression
    from volkernels.realized import realized_measures
    from volkernels.status import Status

__all__ = [
    "Status",
    "model_confidence_set",
    "realized_measures",
    "rolling_joint_regression",
    "rolling_least_squares",
    "rolling_quantile_regression",
    "rolling_weighted_least_squares",
]

# Imported on first use, so that a module without JAX can be imported without it.
_HOMES = ("status", "least_squares", "quantile_regression", "joint_regression", "mcs", "realized")


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := importlib.import_module(f"volkernels.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'volkernels' has no attribute {name!r}")
