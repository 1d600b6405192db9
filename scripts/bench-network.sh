#!/usr/bin/env bash
# Times dppsp, and PyTorch's DDP with PowerSGD, to a fixed sample score over a throttled loopback
# (docs/performance.md).
#
#     scripts/bench-network.sh MNIST_FOLDER [TRAINER...]
#
# It needs root or sudo for a network namespace, an idle machine and about 15 minutes.
# PYTHON names an interpreter that already has PyTorch.
set -euo pipefail
data=$(realpath -e "${1:?usage: scripts/bench-network.sh MNIST_FOLDER [TRAINER...]}")
shift
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

if [ "${1:-}" = --inside ]; then
    ip link set lo up
    allow_local_mpi
    PYTHONPATH=benches/pytorch exec "${PYTHON:?}" benches/cluster/network.py "$data" "${@:2}"
fi

# shellcheck source=benches/pytorch/environment.sh
source benches/pytorch/environment.sh
build_dppsp
install_packages iproute2
as_root unshare --net env "DPPSP=$dppsp" "PYTHON=$python" "MPIRUN=${MPIRUN:-mpirun}" \
    scripts/bench-network.sh "$data" --inside "$@"
