"""Realized measures and jump tests."""
