#!/bin/bash
# Several GPU nodes, and CPU nodes for the copula fits, as one heterogeneous job.
#   sbatch slurm/gpu-cluster.sbatch cluster input=STORE method=cvmm output=runs/national
#SBATCH --partition=gpu --nodes=2 --ntasks-per-node=1 --cpus-per-task=16 --gres=gpu:4
#SBATCH --time=04:00:00 --requeue --open-mode=append
#SBATCH hetjob
#SBATCH --partition=cpu --nodes=1 --ntasks-per-node=1 --cpus-per-task=32 --time=04:00:00

set -eu
python=${GPUJOBS_PYTHON:-python3}
# The driver leaves its address and this run's TLS key here: every node sees it, and no other user.
rendezvous=$(mktemp -d "$PWD/.gpujobs-XXXXXXXX")
finish() {  # workers leave with the driver; any that linger are stopped
    for _ in {1..10}; do [ -z "$(jobs -rp)" ] || sleep 0.5; done
    kill $(jobs -rp) 2>/dev/null || true
    rm -rf "$rendezvous"
    wait
}
trap finish EXIT

if [ "${SLURM_HET_SIZE:-1}" -gt 1 ]; then
    nodes=$((SLURM_JOB_NUM_NODES_HET_GROUP_0 + SLURM_JOB_NUM_NODES_HET_GROUP_1))
    srun --het-group=0 --cpus-per-task="$SLURM_CPUS_PER_TASK_HET_GROUP_0" \
        "$python" -m gpujobs.compute.workers gpu "$rendezvous" &
    srun --het-group=1 --cpus-per-task="$SLURM_CPUS_PER_TASK_HET_GROUP_1" \
        "$python" -m gpujobs.compute.workers cpu "$rendezvous" &
else
    nodes=$SLURM_JOB_NUM_NODES
    srun --cpus-per-task="$SLURM_CPUS_PER_TASK" "$python" -m gpujobs.compute.workers gpu "$rendezvous" &
fi

"$python" -m gpujobs "$1" compute=cuda compute.nodes="$nodes" compute.rendezvous="$rendezvous" \
    compute.interface="${GPUJOBS_INTERFACE:-null}" "${@:2}"
