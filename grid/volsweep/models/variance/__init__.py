"""Direct forecasts of realized variance."""

from volsweep.models.family import Family
from volsweep.models.variance.random_walk import RandomWalk
from volsweep.models.variance.regression import Regression
from volsweep.models.variance.scaled_implied import ScaledImplied

FAMILIES: dict[str, type[Family]] = {
    "regression": Regression,
    "scaled_implied": ScaledImplied,
    "random_walk": RandomWalk,
}
