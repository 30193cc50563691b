"""The CUDA twins, by the names under which `compiling.replaceable` looks for them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from volkernels.cuda.chains import joint_chains, joint_draws, quantile_chains
from volkernels.cuda.likelihoods import egarch_likelihood, garch_likelihood
from volkernels.cuda.measures import realized_measures
from volkernels.cuda.resampling import bootstrap_sums
from volkernels.cuda.runtime import Runtime

TWINS: tuple[Callable[..., Any], ...] = (
    quantile_chains,
    joint_chains,
    joint_draws,
    egarch_likelihood,
    garch_likelihood,
    realized_measures,
    bootstrap_sums,
)


def cuda_twins(cupy: Any) -> Callable[[str], Callable[..., Any] | None]:
    """The `twins` of a Layout that launches on CuPy's current device."""
    runtime = Runtime(cupy)
    return {twin.__name__: partial(twin, runtime) for twin in TWINS}.get
