"""Builds the package with maturin, and with MPI if this machine can compile against one.

DPPSP_MPI=1 insists on MPI, and DPPSP_MPI=0 leaves it out.
"""

from __future__ import annotations

import ctypes.util
import glob
import os
import shlex
import shutil
import subprocess
import sys

from maturin import (
    build_editable,
    build_sdist,
    build_wheel,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    get_requires_for_build_wheel,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]


def _succeeds(command: list[str], text: str = "") -> bool:
    try:
        subprocess.run(command, input=text.encode(), capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return False
    return True


def _has_mpi() -> bool:
    """In the places where the `mpi` crate looks. Some systems have mpicc without the headers."""
    return (
        bool(os.environ.get("MPI_PKG_CONFIG") or os.environ.get("CRAY_MPICH_DIR"))
        or _succeeds([os.environ.get("MPICC", "mpicc"), "-E", "-x", "c", "-"], "#include <mpi.h>")
        or any(_succeeds(["pkg-config", "--exists", name]) for name in ("mpich", "ompi"))
    )


def _has_libclang() -> bool:
    if "LIBCLANG_PATH" in os.environ:
        return os.path.exists(os.environ["LIBCLANG_PATH"])
    folders = ["/usr/lib*", "/usr/lib*/*", "/usr/lib*/*/*", "/usr/local/lib*"]
    folders += filter(None, os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep))
    names = ("libclang.so*", "libclang-[0-9]*.so*")
    is_found = any(glob.glob(f"{folder}/{name}") for folder in folders for name in names)
    return bool(is_found or shutil.which("llvm-config") or ctypes.util.find_library("clang"))


def _wants_mpi() -> bool:
    choice = os.environ.get("DPPSP_MPI", "")
    if choice not in ("", "0", "1"):
        raise SystemExit(f"DPPSP_MPI is {choice!r}; set it to 1 or 0, or unset it")
    return choice == "1" if choice else _has_mpi() and _has_libclang()


os.environ["MATURIN_NO_MISSING_BUILD_BACKEND_WARNING"] = "1"
if not _wants_mpi():
    print("dppsp is built without MPI, so it runs under torchrun or as a site.", file=sys.stderr)
    arguments = shlex.split(os.environ.get("MATURIN_PEP517_ARGS", ""))
    os.environ["MATURIN_PEP517_ARGS"] = shlex.join([*arguments, "--no-default-features"])
