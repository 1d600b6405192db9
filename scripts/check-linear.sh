#!/usr/bin/env bash
# Fits public tables on a ring of four nodes, compares the fits with statsmodels and scikit-learn,
# and prints the tables of docs/study.md. PYTHON names an interpreter that already has both.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

build_dppsp
keep_python regression pandas statsmodels scikit-learn
DPPSP=$dppsp exec "$python" benches/regression.py
