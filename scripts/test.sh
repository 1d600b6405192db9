#!/usr/bin/env bash
# Installs what is missing and runs all tests. With arguments, it runs cargo test alone, on them.
# PYTHON names an interpreter that already has the packages in `needed` below.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

need_rust_for_sites
install_build_tools
install_packages curl python3 dataset-fashion-mnist
allow_local_mpi
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
python=${PYTHON:-$target/python/bin/python}
needed=(torch numpy pytest mpi4py networkx lightning accelerate transformers opacus)
if [ $# = 0 ] && [ -z "${PYTHON:-}" ] && ! python_has "$python" opacus; then
    # PyTorch takes minutes to fetch, so that goes on during the build.
    install_packages python3-venv
    make_python "$target/python" "${needed[@]}" &
    installing=$!
fi

# With the same packages in each command, Cargo builds every dependency once.
packages=(--locked --workspace)
export PYO3_BUILD_EXTENSION_MODULE=1
# Some tests start the examples, which a filtered `cargo test` would not build.
cargo build "${packages[@]}" --lib --examples
cargo test "${packages[@]}" "$@"
[ $# = 0 ] || exit 0

# Rust's tests cannot skip themselves, so these are marked as ignored and run from here.
install_ulfm_mpi
cargo test "${packages[@]}" --test jobs -- --ignored under_ulfm
if grep -qw avx512_bf16 /proc/cpuinfo; then
    cargo test "${packages[@]}" -- --ignored in_bf16
else
    echo "skipped: the bf16 tests, as this processor has no AVX-512 BF16"
fi

[ -z "${installing:-}" ] || wait "$installing"
package=$(mktemp -d)
trap 'rm -rf "$package"' EXIT
cp -r python/dppsp "$package"
cp "$target/debug/libdppsp_python.so" "$package/dppsp/_core.abi3.so"
pytest=(env "PYTHONPATH=$package" "$python" -m pytest --quiet -p no:cacheprovider)
# Elastic mode's tests mostly wait, so they run beside the others.
"${pytest[@]}" --basetemp "$package/elastic" python/tests/test_elastic.py &
elastic=$! status=0
"${pytest[@]}" --ignore python/tests/test_elastic.py python/tests || status=$?
wait "$elastic"
exit "$status"
