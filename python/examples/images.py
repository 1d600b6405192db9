"""Reads MNIST or Fashion-MNIST for the examples."""

import gzip
from pathlib import Path

import torch
from torch import Tensor

# Where the package dataset-fashion-mnist of Debian and Ubuntu puts it.
FASHION_MNIST = Path("/usr/share/datasets/fashion-mnist")


def _values(folder: Path, name: str, header: int) -> Tensor:
    for path in sorted(folder.glob(f"{name}*")):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        return torch.frombuffer(bytearray(content[header:]), dtype=torch.uint8)
    raise SystemExit(f"{folder} has no file {name}*; name a folder of MNIST's files with --data")


def read(folder: Path, part: str) -> tuple[Tensor, Tensor]:
    """The pictures of "train" or "t10k" as rows of 784 bytes, and their labels."""
    pixels = _values(folder, f"{part}-images", 16).view(-1, 784)
    return pixels, _values(folder, f"{part}-labels", 8).long()
