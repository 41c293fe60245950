#!/usr/bin/env bash
# A job that checkpoints before its time limit and requeues itself until the run is done:
#
#   sbatch --ntasks=64 --time=4:00:00 slurm/job.sh case.toml [options of stagflow run]
#
# STAGFLOW names the program if it is not on the PATH, and SLURM_MPI_TYPE the entry of `srun --mpi=list` that
# suits its MPI, if not pmix. The signal's lead, in seconds, must cover one step and one checkpoint.
#SBATCH --job-name=stagflow
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# scancel sends TERM to the ranks and to this script. Wait for their checkpoint, but do not come back.
cancelled=false
trap 'cancelled=true' TERM

srun --mpi="${SLURM_MPI_TYPE:-pmix}" "${STAGFLOW:-stagflow}" run --restart "$@"
status=$?
if [ $status -ne 75 ] || $cancelled; then
    exit $status
fi
if [ "${SLURM_RESTART_COUNT:-0}" -ge "${STAGFLOW_MAX_REQUEUES:-100}" ]; then
    echo "error: still unfinished after $SLURM_RESTART_COUNT requeues: raise STAGFLOW_MAX_REQUEUES, or --time" >&2
    exit $status
fi
# One task of an array has the array's own id, which would requeue them all.
job=$SLURM_JOB_ID
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
fi
echo "stopped at a checkpoint: requeueing job $job"
scontrol requeue "$job"
