"""These modules are what kernels are built with: Numba's vectors and cache, CUDA launches, and dispatch."""
