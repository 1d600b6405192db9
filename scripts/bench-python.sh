#!/usr/bin/env bash
# Measures the Python package, and prints the tables of docs/performance.md.
#
#     scripts/bench-python.sh overhead              # what the wrapper adds to a step; 15 minutes
#     scripts/bench-python.sh peers MNIST_FOLDER    # against DDP, local SGD and decent-dp; an hour
#
# Both need an idle machine, and the second root or sudo for a network namespace. PYTHON names an
# interpreter that already has dppsp, torch, safetensors and decent-dp.
set -euo pipefail
usage="usage: scripts/bench-python.sh overhead | peers MNIST_FOLDER"
[ "${1:?$usage}" = overhead ] || data=$(realpath -e "${2:?$usage}")
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
export OMP_NUM_THREADS=1 PYTHONPATH=benches/pytorch:benches/cluster${PYTHONPATH:+:$PYTHONPATH}
allow_local_mpi

if [ "${3:-}" = --inside ]; then
    ip link set lo up
    exec "${PYTHON:?}" benches/python/peers.py "$data"
fi

# shellcheck source=benches/pytorch/environment.sh
source benches/pytorch/environment.sh
if [ -z "${PYTHON:-}" ]; then
    need_rust_for_sites
    install_build_tools
    "$python" -m pip install --quiet . decent-dp
fi
if [ "$1" = overhead ]; then
    echo "transport | networks | optimiser | a step, ms | added (quartiles) | copies added"
    for config in mnist-mlp.toml mnist-dcgan.toml; do
        for optimiser in SGD Adam; do
            script=(benches/python/overhead.py "$config" "$optimiser")
            echo "MPI | $("${MPIRUN:-mpirun}" -n 2 "$python" "${script[@]}")"
            echo "Gloo | $("$python" -m torch.distributed.run --standalone --nproc-per-node 2 "${script[@]}")"
        done
    done
else
    install_packages iproute2
    as_root unshare --net env "DPPSP=$(dirname "$python")/dppsp" "PYTHON=$python" \
        "MPIRUN=${MPIRUN:-mpirun}" scripts/bench-python.sh peers "$data" --inside
fi
