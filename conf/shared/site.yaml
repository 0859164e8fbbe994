# @package _global_
# Keep your own in DIR/site/NAME.yaml, and give --config-dir DIR site=NAME
site:
  gpu_nodes: 0
  cpu_nodes: 0
  gpu_partition: null   # null is SLURM's default partition
  cpu_partition: null
  account: null
  time: "04:00:00"
  gpus: 1               # a GPU node
  gpu_type: null        # such as a100
  cores: 8              # a node
  memory: null          # a node, such as 64G; null leaves out --mem, which some sites refuse
  modules: []           # for module load
  interface: null       # for traffic between nodes, such as ib0; null is the host name's
  scratch: null         # a fast local folder to spill to; null is TMPDIR
  python: null          # on the nodes; null is the one that submits
  options: []           # more sbatch flags, such as --qos=long
