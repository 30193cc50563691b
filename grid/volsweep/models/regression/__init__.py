"""Regressions on realized and implied measures: of variance, of a quantile, and of VaR and ES jointly."""

from volsweep.models.family import Family
from volsweep.models.regression.centred import CentredRegression
from volsweep.models.regression.joint import JointRegression
from volsweep.models.regression.pooled import PooledRegression
from volsweep.models.regression.quantile import QuantileRegression
from volsweep.models.regression.scaled_implied import ScaledImplied
from volsweep.models.regression.variance import Regression

FAMILIES: dict[str, type[Family]] = {
    "regression": Regression,
    "centred_regression": CentredRegression,
    "pooled_regression": PooledRegression,
    "scaled_implied": ScaledImplied,
    "quantile_regression": QuantileRegression,
    "joint_regression": JointRegression,
}
