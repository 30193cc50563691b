"""What the report shows of a group's best cells, worked out where the daily losses are at hand."""

from volsweep.evaluation.leaders.gain_paths import GainPaths
from volsweep.evaluation.leaders.selection import Selection

ANALYSES = {"gain_paths": GainPaths, "selection": Selection}
