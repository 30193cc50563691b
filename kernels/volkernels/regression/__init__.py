"""Least squares, quantile and joint regressions on moving windows."""
