"""A backtesting grid for volatility and tail-risk forecasts."""
