"""The CPU or GPU that a process computes on."""
