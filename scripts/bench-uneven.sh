#!/usr/bin/env bash
# Compares dppsp on its defaults with pooled training and with tuned peers, on shards that differ
# (docs/performance.md).
#
#     scripts/bench-uneven.sh [CELL...]    # classifiers; a few minutes for each MLP
#     scripts/bench-uneven.sh modes        # a WGAN-GP; one minute
#
# PYTHON names an interpreter that already has dppsp and torch.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
# shellcheck source=benches/pytorch/environment.sh
source benches/pytorch/environment.sh
need_rust_for_sites
install_build_tools
install_packages dataset-fashion-mnist
[ -n "${PYTHON:-}" ] || "$python" -m pip install --quiet .
allow_local_mpi
export OMP_NUM_THREADS=1 PYTHONPATH=benches/pytorch:python/examples${PYTHONPATH:+:$PYTHONPATH}

if [ "${1:-}" = modes ]; then
    "${MPIRUN:-mpirun}" -n 4 "$python" benches/uneven/modes.py 3 4 5
else
    "$python" benches/uneven/uneven.py /usr/share/datasets/fashion-mnist "$@"
fi
