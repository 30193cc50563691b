"""Evidence joined across comparison groups: over assets, and over horizons."""

from volsweep.evaluation.across.multi_horizon import MultiHorizon
from volsweep.evaluation.across.pooled import Pooled

__all__ = ["MultiHorizon", "Pooled"]
