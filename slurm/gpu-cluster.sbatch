#!/bin/bash
# Several GPU nodes, and CPU nodes for the copula fits, as one heterogeneous job.
#   sbatch slurm/gpu-cluster.sbatch cluster input=STORE method=cvmm output=runs/national
#SBATCH --partition=gpu --nodes=2 --ntasks-per-node=1 --cpus-per-task=32 --mem-per-cpu=2G --gres=gpu:4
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

half() {  # the workers of one group, which must not see the other's memory and cores under the plain names
    for name in SLURM_MEM_PER_{NODE,CPU,GPU} SLURM_CPUS_PER_TASK; do
        own=${name}_HET_GROUP_$1
        unset "$name"
        [ -z "${!own:-}" ] || export "$name=${!own}"
    done
    exec srun --het-group="$1" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
        "$python" -m gpujobs.compute.workers "$2" "$rendezvous"
}

if [ "${SLURM_HET_SIZE:-1}" -gt 1 ]; then
    nodes=$((SLURM_JOB_NUM_NODES_HET_GROUP_0 + SLURM_JOB_NUM_NODES_HET_GROUP_1))
    half 0 gpu &
    half 1 cpu &
else
    nodes=$SLURM_JOB_NUM_NODES
    srun --cpus-per-task="$SLURM_CPUS_PER_TASK" "$python" -m gpujobs.compute.workers gpu "$rendezvous" &
fi

"$python" -m gpujobs "$1" compute=cuda compute.nodes="$nodes" compute.rendezvous="$rendezvous" \
    compute.interface="${GPUJOBS_INTERFACE:-null}" "${@:2}"
