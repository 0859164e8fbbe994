# This process, with compiled kernels.
kind: cpu
