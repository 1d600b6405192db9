#!/usr/bin/env bash
# Times the loading of a mixed table against pandas, and prints the table of docs/performance.md.
# Run it on an idle machine. PYTHON names an interpreter that already has pandas and PyArrow.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

build_dppsp
keep_python tables pandas pyarrow
DPPSP=$dppsp DPPSP_LOG=debug exec "$python" benches/loading.py
