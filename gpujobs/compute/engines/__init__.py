"""Engines run functions on shards and tasks: in this process, on Dask workers and through RAPIDS."""
