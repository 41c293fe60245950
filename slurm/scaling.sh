#!/usr/bin/env bash
# A strong-scaling study inside one allocation, on 1, 2, 4, ... ranks up to its size. Submit it from the
# checkout, or set STAGFLOW_SOURCE to the checkout:
#
#   sbatch --ntasks=256 slurm/scaling.sh case.toml [options of scripts/scaling.sh]
#
#SBATCH --job-name=stagflow-scaling
#SBATCH --exclusive
#SBATCH --time=1:00:00
set -euo pipefail

ranks=
for ((count = 1; count < SLURM_NTASKS; count *= 2)); do
    ranks+=$count,
done
export STAGFLOW=${STAGFLOW:-stagflow}
exec "${STAGFLOW_SOURCE:-$SLURM_SUBMIT_DIR}/scripts/scaling.sh" --launcher "srun --mpi=${SLURM_MPI_TYPE:-pmix}" \
    --ranks "$ranks$SLURM_NTASKS" "$@"
