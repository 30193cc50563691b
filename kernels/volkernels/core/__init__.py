"""What every subject's kernels stand on: compiling, windows, statuses and the shared optimiser."""
