# A dask-cuda worker for each visible GPU, beside CPU workers.
kind: cuda
