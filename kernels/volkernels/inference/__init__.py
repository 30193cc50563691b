"""Losses, the bootstrap and the model confidence set."""
