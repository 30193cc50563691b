"""Losses, tests and economic value for the cells that forecast the same thing."""
