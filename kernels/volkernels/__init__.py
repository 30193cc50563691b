"""Numerical kernels for volatility and tail-risk forecasts: arrays in, arrays out, always in float64."""
