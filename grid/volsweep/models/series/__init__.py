"""Time-series models that iterate their forecasts, for an implied-volatility index."""

from volsweep.models.family import Family
from volsweep.models.series.arfima import Arfima
from volsweep.models.series.autoregression import Autoregression
from volsweep.models.series.holt_winters import HoltWinters
from volsweep.models.series.ssa import Ssa, SsaHoltWinters

FAMILIES: dict[str, type[Family]] = {
    "autoregression": Autoregression,
    "arfima": Arfima,
    "holt_winters": HoltWinters,
    "ssa": Ssa,
    "ssa_hw": SsaHoltWinters,
}
