"""What forecasts of an index are worth to a trader (Degiannakis, Filis and Hassani 2018, sections 5 and 6)."""

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.trading.ashley import Ashley
from volsweep.evaluation.trading.choices import Choices
from volsweep.evaluation.trading.direction import DirectionOfChange
from volsweep.evaluation.trading.long_short import LongShort
from volsweep.evaluation.trading.straddle import StraddleMarket

ANALYSES: dict[str, type[Analysis]] = {
    "direction": DirectionOfChange,
    "ashley": Ashley,
    "long_short": LongShort,
    "straddle": StraddleMarket,
    "choices": Choices,
}
