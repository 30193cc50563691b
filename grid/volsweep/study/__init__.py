"""A study file to a validated Study, its cells and their jobs."""
