"""Tests and breakdowns that compare the cells of a group, and a description of the data."""

from volsweep.evaluation.comparison.clark_west import ClarkWest
from volsweep.evaluation.comparison.cumulative import CumulativeLosses
from volsweep.evaluation.comparison.descriptive import Descriptive
from volsweep.evaluation.comparison.diebold_mariano import DieboldMariano
from volsweep.evaluation.comparison.mincer_zarnowitz import MincerZarnowitz
from volsweep.evaluation.comparison.spa import Spa
from volsweep.evaluation.comparison.subsamples import MarketStates, SubPeriods
from volsweep.evaluation.comparison.two_model_mcs import TwoModelMcs

ANALYSES = {
    "diebold_mariano": DieboldMariano,
    "clark_west": ClarkWest,
    "two_model_mcs": TwoModelMcs,
    "spa": Spa,
    "mincer_zarnowitz": MincerZarnowitz,
    "market_states": MarketStates,
    "sub_periods": SubPeriods,
    "cumulative_losses": CumulativeLosses,
    "descriptive": Descriptive,
}
