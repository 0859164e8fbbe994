# A dask-cuda worker for each visible GPU, beside CPU workers. The keys of compute=dask apply too.
kind: cuda
workers: null           # CPU workers; one for each core that no GPU takes
rmm_pool: "0.7"         # a share of each GPU's memory, or a size such as 30GB
device_memory: "0.5"    # shards beyond this spill to the host, and from there to disk
cuml_timeout: 1800.0    # seconds for a fit across GPUs, before the built-in kernels take over
ucx: false              # NVLink and InfiniBand through UCX, which has no TLS
