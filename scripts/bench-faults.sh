#!/usr/bin/env bash
# Measures elastic mode under faults, and prints the tables of docs/elastic.md.
#
#     scripts/bench-faults.sh MNIST_FOLDER [calm] [slow] [pause] [kill] [cut] [split]
#
# All six take about an hour on an idle machine. `slow` needs root or sudo for control groups, and
# `cut` and `split` for network namespaces. PYTHON names an interpreter that already has PyTorch.
set -euo pipefail
data=$(realpath -e "${1:?usage: scripts/bench-faults.sh MNIST_FOLDER [calm] [slow] [pause] [kill] [cut] [split]}")
shift
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

if [ "${1:-}" = --inside ]; then
    shift
    ip link set lo up
    allow_local_mpi
    PYTHONPATH=benches/pytorch exec "${PYTHON:?}" benches/cluster/faults.py "$data" "$@"
fi

# shellcheck source=benches/pytorch/environment.sh
source benches/pytorch/environment.sh
build_dppsp
install_packages iproute2
install_ulfm_mpi
as_root unshare --net env "DPPSP=$dppsp" "PYTHON=$python" "MPIRUN=${MPIRUN:-mpirun}" \
    "ULFM_MPI=$ULFM_MPI" scripts/bench-faults.sh "$data" --inside "$@"
