#!/usr/bin/env bash
# Fuzzes each reader and decoder in turn, starting from the files in seeds/TARGET-FORMAT.
# Usage: fuzz/run.sh [SECONDS_EACH]. Needs a C++ compiler and `cargo install --locked cargo-fuzz`.
set -euo pipefail

cd "$(dirname "$0")"
seconds=${1:-120}
TMPDIR=$(mktemp -d)
trap 'rm -rf "$TMPDIR"' EXIT
# RUSTC_BOOTSTRAP lets a stable toolchain take cargo-fuzz's options.
export TMPDIR RUSTC_BOOTSTRAP=1

for seeds in seeds/*; do
    name=${seeds#seeds/}
    mkdir -p "corpus/$name"
    # A node reserves its shard's address space before reading, so only resident memory is limited.
    cargo fuzz run --sanitizer none --codegen-units 16 "${name%%-*}" "corpus/$name" "$seeds" -- \
        -max_total_time="$seconds" -max_len=2048 -timeout=20 -rss_limit_mb=2048
done
