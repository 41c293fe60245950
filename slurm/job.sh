#!/usr/bin/env bash
# A job that checkpoints before its time limit and requeues itself until the run is done:
#
#   sbatch --ntasks=64 --time=4:00:00 slurm/job.sh case.toml [options of stagflow run]
#
# STAGFLOW names the program if it is not on the PATH. The signal's lead, in seconds, must cover one step
# and one checkpoint.
#SBATCH --job-name=stagflow
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# scancel sends TERM to the ranks and to this script. Wait for their checkpoint, but do not come back.
cancelled=false
trap 'cancelled=true' TERM

srun --mpi=pmix "${STAGFLOW:-stagflow}" run --restart "$@"
status=$?
if [ $status -ne 75 ] || $cancelled; then
    exit $status
fi
if [ "${SLURM_RESTART_COUNT:-0}" -ge "${STAGFLOW_MAX_REQUEUES:-100}" ]; then
    echo "error: still unfinished after $SLURM_RESTART_COUNT requeues: raise STAGFLOW_MAX_REQUEUES, or --time" >&2
    exit $status
fi
echo "stopped at a checkpoint: requeueing job $SLURM_JOB_ID"
scontrol requeue "$SLURM_JOB_ID"
