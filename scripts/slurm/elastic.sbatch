#!/usr/bin/env bash
# One elastic run that outlives the death of ranks (docs/elastic.md). It stops and is requeued as
# train.sbatch is, and each launch takes any lost shards back in.
#
#     sbatch --ntasks=16 scripts/slurm/elastic.sbatch configs/gan.toml --set output.dir=runs/big
#
# Submit it from the checkout. It needs the mpirun of Open MPI 5, since srun ends a step when one
# of its tasks dies. MPIRUN and DPPSP name the programs, if they are not on PATH.
#
#SBATCH --job-name=dppsp
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --no-kill
set -euo pipefail
config=${1:?usage: sbatch elastic.sbatch CONFIG [--set KEY=VALUE]...}
shift
# shellcheck source=scripts/slurm/train.sbatch
source scripts/slurm/train.sbatch
run_and_requeue "${MPIRUN:-mpirun}" --with-ft ulfm -n "${SLURM_NTASKS:?}" --bind-to none \
    "${DPPSP:-dppsp}" --config "$config" --resume --set network.mode=elastic "$@"
