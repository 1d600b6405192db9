# shellcheck shell=bash
# Sourced by the other scripts: moves to the checkout, and installs what a Debian or Ubuntu
# machine lacks. On other systems it only says what is needed. It never removes a package, and in a
# batch job it installs nothing.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit 1
PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin

fail() {
    echo "error: $*" >&2
    exit 2
}

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    else
        command -v sudo >/dev/null || fail "there is no sudo here; have an administrator run: $*"
        sudo "$@"
    fi
}

in_batch_job() {
    [ -n "${SLURM_JOB_ID:-}" ] && [ ! -t 0 ]
}

# refuse_in_batch_job WHAT COMMAND. A script's own $preparation takes the place of COMMAND.
refuse_in_batch_job() {
    ! in_batch_job || fail "a batch job installs nothing, and this one lacks $1. On the login" \
        "node, run \`${preparation:-$2}\` in $PWD, and submit the job again"
}

refresh_package_lists() {
    [ -n "${lists_are_fresh:-}" ] || as_root apt-get update -qq >&2
    lists_are_fresh=1
}

install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "No apt-get here, so assuming that the equivalents of these are installed: $*" >&2
        return
    fi
    local package missing=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ "${#missing[@]}" -gt 0 ] || return 0
    refuse_in_batch_job "${missing[*]}" "sudo apt-get install ${missing[*]}"
    echo "Installing ${missing[*]}" >&2
    refresh_package_lists
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq -y --no-remove --no-install-recommends "${missing[@]}" >/dev/null ||
        fail "cannot install ${missing[*]}; \`sudo apt-get install ${missing[*]}\` shows why, and" \
            "asks before it removes a package"
}

oldest_rust=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)

is_new_enough() {
    [ -n "$1" ] && printf '%s\n' "$oldest_rust" "$1" | sort -V -C
}

has_rust() {
    is_new_enough "$(cargo --version 2>/dev/null | cut -d' ' -f2)"
}

# The first of the distribution's Rust packages that is new enough and displaces no other. Debian's
# stable releases carry a recent one as cargo-web, which conflicts with cargo and rustc, and
# Ubuntu's as cargo-VERSION.
packaged_rust() {
    local package version
    for package in cargo cargo-web $(apt-cache pkgnames cargo-1. | grep -x 'cargo-[0-9.]*' | sort -rV); do
        version=$(LC_ALL=C apt-cache policy "$package" | sed -n 's/^ *Candidate: \([0-9][0-9.]*\).*/\1/p')
        is_new_enough "$version" || continue
        if apt-get install --simulate --no-remove --no-install-recommends "$package" >/dev/null 2>&1; then
            echo "$package"
            return
        fi
        echo "Not using $package: apt cannot install it beside the packages that are here." >&2
    done
}

# Succeeds if a Rust that is new enough is installed, and puts it ahead of any older one.
find_rust() {
    has_rust && return
    local folder
    for folder in "${CARGO_HOME:-$HOME/.cargo}/bin" /usr/lib/rust-1.*/bin /usr/bin; do
        if [ -x "$folder/cargo" ] && PATH=$folder:$PATH has_rust; then
            PATH=$folder:$PATH
            return
        fi
    done
    return 1
}

install_rust() {
    find_rust && return
    refuse_in_batch_job "Rust $oldest_rust" "$0"
    local package='' advice="install Rust $oldest_rust or later (https://rustup.rs), and run this again"
    if ! command -v rustup >/dev/null && command -v apt-get >/dev/null; then
        refresh_package_lists
        package=$(packaged_rust)
    fi
    if [ -n "$package" ]; then
        install_packages "$package"
    else
        if ! command -v rustup >/dev/null; then
            install_packages ca-certificates curl
            echo "Installing rustup into ${CARGO_HOME:-$HOME/.cargo}" >&2
            curl --proto '=https' -fsS https://sh.rustup.rs |
                RUSTUP_INIT_SKIP_PATH_CHECK=yes sh -s -- -y --no-modify-path --default-toolchain none >&2 ||
                fail "cannot install rustup; $advice"
        fi
        rustup toolchain install stable >&2 || fail "rustup cannot fetch a toolchain; $advice"
        export RUSTUP_TOOLCHAIN=stable
    fi
    find_rust || fail "$advice"
}

# On Debian and Ubuntu, update-alternatives may point mpicc or mpirun at MPICH, which is broken on
# Ubuntu 24.04. So this names Open MPI, unless MPICC, a module or the like has chosen an MPI.
choose_mpi() {
    [ -z "${MPICC:-}${MPI_PKG_CONFIG:-}${CRAY_MPICH_DIR:-}" ] || return 0
    local wrapper profile
    wrapper=$(command -v mpicc.openmpi) && [ "$(command -v mpicc)" = "${wrapper%.openmpi}" ] || return 0
    export MPICC=mpicc.openmpi MPIRUN=${MPIRUN:-mpirun.openmpi}
    # Cargo does not notice a change of MPICC.
    for profile in debug release; do
        if grep -qs 'link-lib=mpich' "${CARGO_TARGET_DIR:-target}/$profile"/build/mpi-sys-*/output; then
            echo "The $profile build used MPICH, so it is made again with Open MPI." >&2
            cargo clean --quiet --package mpi-sys --profile "${profile/debug/dev}"
        fi
    done
}

install_build_tools() {
    install_packages ca-certificates gcc libc6-dev pkg-config libclang-dev openmpi-bin libopenmpi-dev
    install_rust
    choose_mpi
}

# The feature `sites`, which the Python package and the tests have, needs a later Rust.
need_rust_for_sites() {
    oldest_rust=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' mesh/Cargo.toml)
}

# Sets $dppsp to the release binary, unless DPPSP names one. A batch job takes it as it was last
# built, since compute nodes often lack the compilers and the network.
build_dppsp() {
    dppsp=${DPPSP:-}
    [ -z "$dppsp" ] || return 0
    dppsp=$(realpath -m "${CARGO_TARGET_DIR:-target}/release/dppsp")
    if in_batch_job && [ -x "$dppsp" ]; then
        echo "Using $dppsp as it was last built." >&2
        return
    fi
    refuse_in_batch_job "$dppsp" "cargo build --release --locked"
    install_build_tools
    cargo build --release --locked --bin dppsp ${features:+--features "$features"} >&2
}

build_dppsp_for_sites() {
    need_rust_for_sites
    features=sites build_dppsp
}

# python_has INTERPRETER MODULE: whether it can run the scripts, which also read TOML.
python_has() {
    "$1" -c '
import sys
from importlib.util import find_spec
toml = "tomllib" if sys.version_info >= (3, 11) else "tomli"
sys.exit(not (sys.version_info >= (3, 9) and find_spec(toml) and find_spec(sys.argv[1])))' "$2" 2>/dev/null
}

require_python() {
    python_has "$@" || fail "PYTHON=$1 must be Python 3.9 or later with $2, and with tomli if it" \
        "is older than 3.11; install them there, or unset PYTHON"
}

# make_python FOLDER PACKAGE...: makes a Python environment.
make_python() {
    local folder=$1
    shift
    refuse_in_batch_job "Python with $*" "$0"
    python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 9))' ||
        fail "python3 must be 3.9 or later; put a newer one on PATH, or set PYTHON to one with $*"
    echo "Installing $* into $folder" >&2
    python3 -m venv "$folder"
    "$folder/bin/python" -m pip install --quiet "$@" 'tomli; python_version < "3.11"' >&2
}

# keep_python NAME PACKAGE: sets $python to the interpreter that PYTHON names, or else to one with
# PACKAGE that is kept in the build folder under NAME.
keep_python() {
    python=${PYTHON:-${CARGO_TARGET_DIR:-target}/$1/bin/python}
    if [ -n "${PYTHON:-}" ]; then
        require_python "$python" "$2"
    elif ! python_has "$python" "$2"; then
        make_python "${python%/bin/python}" "$2"
    fi
}

# Sets ULFM_MPI, unless it is set, to the folder of an Open MPI 5, which can outlive a dead rank.
# It comes from conda-forge where micromamba is at hand, and otherwise from PyPI.
install_ulfm_mpi() {
    [ -z "${ULFM_MPI:-}" ] || return 0
    ULFM_MPI=$(realpath -m "${CARGO_TARGET_DIR:-target}/open-mpi-5")
    export ULFM_MPI
    if [ -x "$ULFM_MPI/bin/mpirun" ]; then
        return
    elif command -v micromamba >/dev/null; then
        micromamba create --quiet --yes --prefix "$ULFM_MPI" --channel conda-forge openmpi=5 >&2
    else
        make_python "$ULFM_MPI" 'openmpi>=5'
    fi
}

# Lets Open MPI start as root, with more ranks than cores, and on a machine without ssh.
allow_local_mpi() {
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
    command -v ssh >/dev/null || export OMPI_MCA_plm_rsh_agent=false
}
