# Dask workers on CPUs.
kind: dask
