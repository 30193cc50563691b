"""Models of a series itself, fitted by maximum likelihood: the GARCH family, and the smoothers that it nests."""

from volsweep.models.family import Family
from volsweep.models.likelihood.arfi_garch import ArfiGarch
from volsweep.models.likelihood.egarch import Egarch, FittedDistribution
from volsweep.models.likelihood.garch import FilteredHistorical, Garch
from volsweep.models.likelihood.smoothing import Ewma, RiskMetrics

FAMILIES: dict[str, type[Family]] = {
    "fitted_distribution": FittedDistribution,
    "egarch": Egarch,
    "filtered_historical": FilteredHistorical,
    "riskmetrics": RiskMetrics,
    "ewma": Ewma,
    "garch": Garch,
    "arfi_garch": ArfiGarch,
}
