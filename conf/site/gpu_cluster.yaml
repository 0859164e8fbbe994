# Several GPU nodes, with a CPU node for copula fits.
gpu_nodes: 2
gpu_partition: gpu
gpus: 4
cpu_nodes: 1
cpu_partition: cpu
