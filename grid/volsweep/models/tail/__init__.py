"""VaR and ES from the window's own returns, and from regressions on realized and implied measures."""

from volsweep.models.family import Family
from volsweep.models.tail.historical import Historical
from volsweep.models.tail.joint import JointRegression
from volsweep.models.tail.quantile import QuantileRegression

FAMILIES: dict[str, type[Family]] = {
    "historical": Historical,
    "quantile_regression": QuantileRegression,
    "joint_regression": JointRegression,
}
