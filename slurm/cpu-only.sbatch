#!/bin/bash
# CPUs alone: threads on one node, or Dask workers on several.
#   sbatch slurm/cpu-only.sbatch cluster input=STORE k=47 output=runs/national
#SBATCH --nodes=2 --ntasks-per-node=1 --cpus-per-task=32
#SBATCH --time=04:00:00 --requeue --open-mode=append

fail() {  # ends the job with a line of its log
    local form='%s %s job=%s attempt=%s gpujobs: %s\n'
    [ "${GPUJOBS_LOG:-}" != json ] ||
        form='{"time": "%s", "host": "%s", "job_id": "%s", "attempt": %s, "level": "error", "message": "%s"}\n'
    printf "$form" "$(date -Iseconds)" "${SLURMD_NODENAME:-$HOSTNAME}" "${SLURM_JOB_ID:-}" \
        $((${SLURM_RESTART_COUNT:-0} + 1)) "$1" >&2
    exit 1
}

# Login nodes often set these, which would keep the job on one core.
unset {OMP,OPENBLAS,MKL}_NUM_THREADS OMP_{THREAD_LIMIT,PROC_BIND,PLACES} GOMP_CPU_AFFINITY KMP_AFFINITY
# Activate an environment here, if the nodes need one.
set -eu
python=("${GPUJOBS_PYTHON:-python3}")
[ -z "${GPUJOBS_CONTAINER:-}" ] || python=(apptainer exec "$GPUJOBS_CONTAINER" "${python[@]}")
command -v "${python[0]}" >/dev/null || fail "${python[0]##*/} is not on this node. See site.python and site.modules."

# sbatch passes on the variables of any allocation that it was called from.
if [ -n "${SLURM_MEM_PER_NODE:-}" ] && [ -n "${SLURM_MEM_PER_CPU:-}" ]; then
    case $(scontrol show job "$SLURM_JOB_ID") in
        *MinMemoryCPU=*) unset SLURM_MEM_PER_NODE ;;
        *) unset SLURM_MEM_PER_CPU ;;
    esac
fi
if [ "$SLURM_JOB_NUM_NODES" -eq 1 ]; then
    exec "${python[@]}" -m gpujobs "$1" compute=cpu "${@:2}"
fi
unset "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_BIND@}"

# The driver leaves its address and this run's TLS key here: every node sees it, and no other user.
rendezvous=$(mktemp -d "$PWD/.gpujobs-XXXXXXXX")
finish() {  # workers leave with the driver; any that linger are stopped, and sooner after a failure
    for _ in $(seq $(($? ? 10 : 60))); do [ -z "$(jobs -rp)" ] || sleep 0.5; done
    kill $(jobs -rp) 2>/dev/null || true
    rm -rf "$rendezvous"
    wait
}
trap finish EXIT
trap 'rm -rf "$rendezvous"; exit 143' TERM  # SIGKILL may follow before the workers have left

nodes=$SLURM_JOB_NUM_NODES
srun --nodes="$nodes" --ntasks="$nodes" --cpus-per-task="$SLURM_CPUS_PER_TASK" --export=ALL --kill-on-bad-exit=1 \
    "${python[@]}" -m gpujobs.compute.workers cpu "$rendezvous" &
steps=($!)
"${python[@]}" -m gpujobs "$1" compute=dask compute.nodes="$nodes" compute.rendezvous="$rendezvous" \
    compute.interface="${GPUJOBS_INTERFACE:-null}" "${@:2}" &
driver=$!

# If srun fails while the driver needs its workers, free the nodes at once.
while kill -0 "$driver" 2>/dev/null && [ ! -e "$rendezvous/dismissed" ]; do
    for step in "${steps[@]}"; do
        kill -0 "$step" 2>/dev/null || wait "$step" || {
            status=$?
            kill "$driver" || true
            fail "srun failed with status $status, so the job stops. Its message is above."
        }
    done
    sleep 0.5
done
wait "$driver"
