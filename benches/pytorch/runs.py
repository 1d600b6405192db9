"""Starts dppsp on made-up images, and prints results."""

import math
import os
import shlex
import statistics
import struct
import subprocess
import tempfile
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
IMAGE = (1, 28, 28)
PIXELS = 28 * 28
CLASSES = 10


def write_images(path: Path, pixels: bytes, repeats: int = 1) -> Path:
    """Writes an IDX file, in pieces because a child's peak memory counts this process's."""
    with path.open("wb") as file:
        file.write(struct.pack(">4I", 0x803, repeats * len(pixels) // PIXELS, *IMAGE[1:]))
        file.writelines([pixels] * repeats)
    return path


def write_labels(path: Path, count: int) -> None:
    labels = bytes(index % CLASSES for index in range(count))
    path.write_bytes(struct.pack(">2I", 0x801, count) + labels)


def call(command: list[str]) -> tuple[str, float]:
    """A command's output and its peak memory in MB. Its log is shown only if it fails."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        child = subprocess.Popen(command, stdout=output, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        log.seek(0)
        if child.returncode != 0:
            raise SystemExit(f"{log.read()}{shlex.join(command)} failed")
        return output.read(), usage.ru_maxrss * 1024 / 1e6


def train(binary: Path, config: str, run: Path, settings: dict[str, object]) -> float:
    """Trains on one node from a file in configs/, and returns the peak memory in MB."""
    command = [str(binary), "--config", str(REPOSITORY / "configs" / config), "--overwrite"]
    for key, value in {"output.dir": run, "output.checkpoint_every": 0, **settings}.items():
        command += ["--set", f"{key}={value}"]
    return call(command)[1]


def spread(values: list[float], digits: int) -> str:
    """The mean and the range."""
    if math.inf in values:
        return f"{values.count(math.inf)} of {len(values)} never"
    mean, low, high = (f"{of(values):,.{digits}f}" for of in (statistics.fmean, min, max))
    return f"{mean} ({low}–{high})"


def print_table(header: str, rows: list[str]) -> None:
    if not rows:
        return
    print(f"\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    print("\n".join(f"| {row} |" for row in rows))
