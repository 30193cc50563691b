"""Models that estimate nothing: the last value, and the window's own returns."""

from volsweep.models.baselines.historical import Historical
from volsweep.models.baselines.random_walk import RandomWalk
from volsweep.models.family import Family

FAMILIES: dict[str, type[Family]] = {"random_walk": RandomWalk, "historical": Historical}
