"""Two finished sweeps side by side, from their output folders alone."""
