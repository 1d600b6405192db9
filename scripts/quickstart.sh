#!/usr/bin/env bash
# Installs what is missing, builds dppsp, and trains a GAN on Fashion-MNIST with 4 ranks.
# Arguments go to dppsp, as in: scripts/quickstart.sh --set data.path=data/mnist
set -euo pipefail
started_in=$PWD
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
checkout=$PWD

build_dppsp
install_packages dataset-fashion-mnist
allow_local_mpi

# Each time into a new folder, so that no earlier result is in the way.
run=$checkout/runs/gan
count=1
while [ -e "$run" ]; do
    run=$checkout/runs/gan-$((++count))
done
cd "$started_in"
# dppsp's last lines say where the pictures and the report are.
summary=$("${MPIRUN:-mpirun}" -n 4 "$dppsp" --config "$checkout/configs/gan.toml" --set "output.dir=$run" "$@")
# Under ULFM, mpirun exits with 0 even if all ranks were killed.
if [[ ! $summary =~ \"status\":\"(converged|finished)\" ]]; then
    echo "error: dppsp printed no summary of a finished run, as when its ranks are killed; start it again" >&2
    exit 1
fi
