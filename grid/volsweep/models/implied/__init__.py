"""Iterated forecasts of an implied-volatility index."""

from volsweep.models.family import Family
from volsweep.models.implied.arfima import Arfima
from volsweep.models.implied.autoregression import Autoregression
from volsweep.models.implied.holt_winters import HoltWinters
from volsweep.models.implied.ssa import Ssa, SsaHoltWinters

FAMILIES: dict[str, type[Family]] = {
    "autoregression": Autoregression,
    "arfima": Arfima,
    "holt_winters": HoltWinters,
    "ssa": Ssa,
    "ssa_hw": SsaHoltWinters,
}
