"""Model families: a Panel and a cell's settings in, Forecasts out."""
