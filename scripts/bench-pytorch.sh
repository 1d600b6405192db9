#!/usr/bin/env bash
# Times one inner step against PyTorch, and prints the tables of docs/performance.md.
#
#     scripts/bench-pytorch.sh [MLP|DCGAN]
#
# Run it on an idle machine. PYTHON names an interpreter that already has PyTorch.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
# shellcheck source=benches/pytorch/environment.sh
source benches/pytorch/environment.sh

# torch.compile builds C++.
install_packages g++ python3-dev
build_dppsp
target=${CARGO_TARGET_DIR:-target}/products
cargo build --release --locked --manifest-path benches/products/Cargo.toml --target-dir "$target" >&2
"$python" benches/pytorch/compare.py "$dppsp" "$target/release/products" "$@"
