"""ARFIMA, Holt-Winters and singular spectrum analysis."""
