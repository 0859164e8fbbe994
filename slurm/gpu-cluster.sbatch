#!/bin/bash
# Several GPU nodes, and CPU nodes for the copula fits, as one heterogeneous job.
#   sbatch slurm/gpu-cluster.sbatch cluster input=STORE method=cvmm output=runs/national
#SBATCH --partition=gpu --nodes=2 --ntasks-per-node=1 --cpus-per-task=32 --mem-per-cpu=2G --gres=gpu:4
#SBATCH --time=04:00:00 --requeue --open-mode=append
#SBATCH hetjob
#SBATCH --partition=cpu --nodes=1 --ntasks-per-node=1 --cpus-per-task=32 --time=04:00:00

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
[ -z "${GPUJOBS_CONTAINER:-}" ] || python=(apptainer exec --nv "$GPUJOBS_CONTAINER" "${python[@]}")
command -v "${python[0]}" >/dev/null || fail "${python[0]##*/} is not on this node. See site.python and site.modules."

# sbatch passes on the variables of any allocation that it was called from.
if [ -n "${SLURM_MEM_PER_NODE:-}" ] && [ -n "${SLURM_MEM_PER_CPU:-}" ]; then
    case $(scontrol show job "$SLURM_JOB_ID") in
        *MinMemoryCPU=*) unset SLURM_MEM_PER_NODE ;;
        *) unset SLURM_MEM_PER_CPU ;;
    esac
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

workers() {  # role, nodes, and more flags for srun, which would give both halves the first one's task count
    exec srun "${@:3}" --nodes="$2" --ntasks="$2" --cpus-per-task="$SLURM_CPUS_PER_TASK" --export=ALL \
        --kill-on-bad-exit=1 "${python[@]}" -m gpujobs.compute.workers "$1" "$rendezvous"
}

half() {  # the workers of one group, which must not see the other's request under the plain names
    for name in SLURM_MEM_PER_{NODE,CPU,GPU} SLURM_{CPUS,TRES}_PER_TASK SLURM_JOB_NUM_NODES; do
        own=${name}_HET_GROUP_$1
        unset "$name"
        [ -z "${!own:-}" ] || export "$name=${!own}"
    done
    workers "$2" "$SLURM_JOB_NUM_NODES" --het-group="$1"
}

if [ "${SLURM_HET_SIZE:-1}" -gt 1 ]; then
    nodes=$((SLURM_JOB_NUM_NODES_HET_GROUP_0 + SLURM_JOB_NUM_NODES_HET_GROUP_1))
    half 0 gpu &
    steps=($!)
    half 1 cpu &
    steps+=($!)
else
    nodes=$SLURM_JOB_NUM_NODES
    workers gpu "$nodes" &
    steps=($!)
fi
"${python[@]}" -m gpujobs "$1" compute=cuda compute.nodes="$nodes" compute.rendezvous="$rendezvous" \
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
