"""Backtests, comparisons and exercises for VaR and ES forecasts."""

from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.tail.backtests import Backtests
from volsweep.evaluation.tail.coefficients import JointCoefficients
from volsweep.evaluation.tail.dominance import Dominance
from volsweep.evaluation.tail.es_backtests import EsBacktests
from volsweep.evaluation.tail.esr import StrictEsr
from volsweep.evaluation.tail.hedging import Hedging

ANALYSES: dict[str, type[Analysis]] = {
    "backtests": Backtests,
    "es_backtests": EsBacktests,
    "esr": StrictEsr,
    "dominance": Dominance,
    "joint_coefficients": JointCoefficients,
    "hedging": Hedging,
}
