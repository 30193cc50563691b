"""CUDA twins of the kernels that XLA suits poorly on a GPU. Nothing here imports CuPy: it is handed in."""
