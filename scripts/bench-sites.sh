#!/usr/bin/env bash
# Measures the rate of an exchange between two sites, over a slow link and on the loopback
# (docs/performance.md). It needs an idle machine and about 4 minutes.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

build_dppsp_for_sites
install_packages python3 dataset-fashion-mnist
allow_local_mpi
DPPSP=$dppsp PYTHONPATH=benches/pytorch python3 benches/cluster/sites.py
