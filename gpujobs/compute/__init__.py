"""Devices, Dask clusters, shards and kernels. The choice of device is made here alone."""
