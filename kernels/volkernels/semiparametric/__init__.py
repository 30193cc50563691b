"""Recursions for the VaR and ES themselves, fitted by a tail loss with no law for the returns."""
