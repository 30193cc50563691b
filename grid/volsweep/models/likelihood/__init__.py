"""Models of a series itself, fitted by maximum likelihood: the GARCH family, and the smoothers that it nests."""

from volsweep.models.family import Family
from volsweep.models.likelihood.arfi_garch import ArfiGarch
from volsweep.models.likelihood.composed import Composed
from volsweep.models.likelihood.egarch import Egarch, EgarchVariance, FittedDistribution
from volsweep.models.likelihood.garch import Garch, GarchTails
from volsweep.models.likelihood.measured import Heavy, RealizedGarch, RealizedGarchTails
from volsweep.models.likelihood.smoothing import Ewma, RiskMetrics

FAMILIES: dict[str, type[Family]] = {
    "fitted_distribution": FittedDistribution,
    "egarch": Egarch,
    "filtered_historical": GarchTails,
    "garch_tails": GarchTails,
    "realized_garch_tails": RealizedGarchTails,
    "composed": Composed,
    "riskmetrics": RiskMetrics,
    "ewma": Ewma,
    "garch": Garch,
    "egarch_variance": EgarchVariance,
    "realized_garch": RealizedGarch,
    "heavy": Heavy,
    "arfi_garch": ArfiGarch,
}
