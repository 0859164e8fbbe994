#!/bin/bash
# CPUs alone: threads on one node, or Dask workers on several.
#   sbatch slurm/cpu-only.sbatch cluster input=STORE k=47 output=runs/national
#SBATCH --nodes=2 --ntasks-per-node=1 --cpus-per-task=32
#SBATCH --time=04:00:00 --requeue --open-mode=append

set -eu
python=${GPUJOBS_PYTHON:-python3}
if [ "$SLURM_JOB_NUM_NODES" -eq 1 ]; then
    exec "$python" -m gpujobs "$1" compute=cpu "${@:2}"
fi

# The driver leaves its address and this run's TLS key here: every node sees it, and no other user.
rendezvous=$(mktemp -d "$PWD/.gpujobs-XXXXXXXX")
finish() {  # workers leave with the driver; any that linger are stopped
    for _ in {1..10}; do [ -z "$(jobs -rp)" ] || sleep 0.5; done
    kill $(jobs -rp) 2>/dev/null || true
    rm -rf "$rendezvous"
    wait
}
trap finish EXIT

srun --cpus-per-task="$SLURM_CPUS_PER_TASK" "$python" -m gpujobs.compute.workers cpu "$rendezvous" &
"$python" -m gpujobs "$1" compute=dask compute.nodes="$SLURM_JOB_NUM_NODES" compute.rendezvous="$rendezvous" \
    compute.interface="${GPUJOBS_INTERFACE:-null}" "${@:2}"
