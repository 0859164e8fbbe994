"""Engines, shards and kernels, which run work on devices.

The choice of device is made here alone.
"""
