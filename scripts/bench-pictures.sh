#!/usr/bin/env bash
# Scores the default GAN under mpirun, and prints the tables of docs/scores.md.
#
#     scripts/bench-pictures.sh digits|faces|long [--mnist FOLDER] [--celeba FOLDER] [--out FOLDER]
#
# PYTHON names an interpreter that already has NumPy and Pillow.
set -euo pipefail
started_in=$PWD
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

build_dppsp
install_packages dataset-fashion-mnist
allow_local_mpi
python=${PYTHON:-$(realpath -m "${CARGO_TARGET_DIR:-target}")/pictures/bin/python}
python_has "$python" PIL || [ -n "${PYTHON:-}" ] || make_python "${python%/bin/python}" numpy pillow
checkout=$PWD
cd "$started_in"
DPPSP=$dppsp PYTHONPATH=$checkout/benches/pytorch "$python" "$checkout/benches/pictures.py" "$@"
