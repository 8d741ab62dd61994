"""Statistics only, with no I/O: numba kernels beneath the interface in `interface`."""
