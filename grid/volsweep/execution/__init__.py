"""Launchers, devices and the result store."""
