#!/bin/bash
# One node. With RAPIDS and several GPUs, each has a worker, and CPU workers take the other cores.
#   sbatch slurm/gpu-node.sbatch compare input=STORE study=archetypes output=runs/study
#SBATCH --nodes=1 --ntasks-per-node=1 --cpus-per-task=16 --gres=gpu:4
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
[ -z "${GPUJOBS_CONTAINER:-}" ] || python=(apptainer exec --nv "$GPUJOBS_CONTAINER" "${python[@]}")
command -v "${python[0]}" >/dev/null || fail "${python[0]##*/} is not on this node. See site.python and site.modules."

# sbatch passes on the variables of any allocation that it was called from.
if [ -n "${SLURM_MEM_PER_NODE:-}" ] && [ -n "${SLURM_MEM_PER_CPU:-}" ]; then
    case $(scontrol show job "$SLURM_JOB_ID") in
        *MinMemoryCPU=*) unset SLURM_MEM_PER_NODE ;;
        *) unset SLURM_MEM_PER_CPU ;;
    esac
fi

# A requeued job resumes from its checkpoints. The job's own keys come last, and so win.
exec "${python[@]}" -m gpujobs "$1" compute=cuda "${@:2}"
