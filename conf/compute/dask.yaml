# Dask workers on CPUs.
kind: dask
workers: null           # one a core; with a scheduler, how many to wait for
threads: null           # a worker; the cores are shared out
memory: null            # a worker, such as 4GB; shards beyond it spill to disk
scheduler: null         # the address or scheduler file of a running cluster
timeout: 120.0          # seconds to wait for workers
task_timeout: 7200.0    # seconds to wait for one task
rendezvous: null        # with nodes and interface, set by the scripts in slurm/
nodes: 1
interface: null
