"""Evidence joined across comparison groups: over assets, and over horizons."""

from volsweep.evaluation.across.multi_horizon import MultiHorizon
from volsweep.evaluation.across.pooled import Pooled

ANALYSES = {"pooled": Pooled, "multi_horizon": MultiHorizon}
