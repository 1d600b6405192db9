#!/usr/bin/env bash
# Builds against MPICH, in a folder of its own, and runs the whole-job tests under its launcher.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

export MPICC=mpicc.mpich MPIRUN=mpiexec.mpich CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-target}/mpich
install_build_tools
install_packages mpich libmpich-dev

mkdir -p "$CARGO_TARGET_DIR"
"$MPICC" -x c -o "$CARGO_TARGET_DIR/has-peers" - <<'C'
#include <mpi.h>
int main(void) {
    int size;
    MPI_Init(0, 0);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    MPI_Finalize();
    return size < 2;
}
C
"$MPIRUN" -n 2 "$CARGO_TARGET_DIR/has-peers" ||
    fail "this MPICH cannot start a job of two ranks. Ubuntu 24.04's package is built for PMIx," \
        "which its own mpiexec does not speak; use another release (docs/troubleshooting.md)"

# These tests are about MPI, so the arithmetic may be slow and the build quick.
quick=(--locked --config profile.dev.package.dppsp.opt-level=0)
cargo build "${quick[@]}" --examples
# The traffic tests read Open MPI's monitoring, and the score and disk tests need speed.
cargo test "${quick[@]}" --test jobs -- --skip traffic:: --skip outputs::score --skip disk_faults:: "$@"

allow_local_mpi
echo "Under Open MPI's launcher, this build must refuse to start:"
status=0
mpirun.openmpi -q -n 3 "$CARGO_TARGET_DIR/debug/dppsp" --config configs/quadratic.toml || status=$?
[ "$status" = 2 ]
