"""MLflow runs for a sweep and its cells."""
