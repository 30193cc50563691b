"""Compiling and launching CUDA sources. Nothing imports CuPy: it is handed in."""
