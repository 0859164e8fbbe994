# One GPU node.
gpu_nodes: 1
gpu_partition: gpu
