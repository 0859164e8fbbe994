"""The package that runs work on devices: engines, shards and kernels.

The choice of device is made here alone.
"""
