#!/usr/bin/env bash
# Repeats the paper's experiments (docs/paper.md). Run it again to go on after an interruption.
# Paths in its options are relative to the checkout; --help lists them.
# PYTHON names an interpreter that already has matplotlib, and tomli if it is older than 3.11.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
preparation="scripts/study.sh --help"

build_dppsp
keep_python study matplotlib
DPPSP=$dppsp exec "$python" scripts/study/main.py "$@"
