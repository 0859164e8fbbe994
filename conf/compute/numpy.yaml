# This process, with plain NumPy in place of compiled kernels.
kind: numpy
