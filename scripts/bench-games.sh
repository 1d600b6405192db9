#!/usr/bin/env bash
# Times dense matrix games against HiGHS, and prints the table of docs/performance.md.
# Run it on an idle machine. PYTHON names an interpreter that already has SciPy.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

build_dppsp
allow_local_mpi
python=${PYTHON:-${CARGO_TARGET_DIR:-target}/games/bin/python}
if [ -n "${PYTHON:-}" ]; then
    require_python "$python" scipy
elif ! python_has "$python" scipy; then
    make_python "${python%/bin/python}" scipy
fi
DPPSP=$dppsp exec "$python" benches/games.py
