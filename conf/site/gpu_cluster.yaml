# Several GPU nodes, with a CPU node for copula fits. Each GPU needs cores that decode for it.
gpu_nodes: 2
gpu_partition: gpu
gpus: 4
cpu_nodes: 1
cpu_partition: cpu
cores: 32
core_memory: 2G
