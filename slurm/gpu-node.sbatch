#!/bin/bash
# One node. With RAPIDS and several GPUs, each has a worker, and CPU workers take the other cores.
#   sbatch slurm/gpu-node.sbatch compare input=STORE study=archetypes output=runs/study
#SBATCH --nodes=1 --ntasks-per-node=1 --cpus-per-task=16 --gres=gpu:4
#SBATCH --time=04:00:00 --requeue --open-mode=append

# A requeued job resumes from its checkpoints. The job's own keys come last, and so win.
exec "${GPUJOBS_PYTHON:-python3}" -m gpujobs "$1" compute=cuda "${@:2}"
