"""Ticks and bars to daily realized measures, in one streaming pass.

stamps (to UTC) -> survey -> ordering (by trading day) -> quotes or bars (cleaning) -> days -> sampling -> panels
"""

from volsweep.data.intraday.entry import IntradayEntry
from volsweep.data.intraday.export import write_measures
from volsweep.data.intraday.panels import day_ends, intraday_panels, is_cached

__all__ = ["IntradayEntry", "day_ends", "intraday_panels", "is_cached", "write_measures"]
