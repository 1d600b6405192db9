#!/usr/bin/env bash
# Times dense matrix games against HiGHS, and prints the table of docs/performance.md.
# Run it on an idle machine. PYTHON names an interpreter that already has SciPy.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

build_dppsp
allow_local_mpi
keep_python games scipy
DPPSP=$dppsp exec "$python" benches/games.py
