"""The GARCH family and other fits by maximum likelihood."""
