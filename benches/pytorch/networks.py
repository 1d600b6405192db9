"""A run's networks as PyTorch modules."""

from __future__ import annotations

import math
import sys
from pathlib import Path
from typing import Any

import torch
from torch import nn

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Table = dict[str, Any]
Shape = tuple[int, ...]


def configuration(run: Path, name: str = "config.toml") -> Table:
    return tomllib.loads((run / name).read_text())


def by_player(size: float | Table) -> tuple[float, float]:
    """A step or an α, for the generator and for the discriminator."""
    return (size["x"], size["y"]) if isinstance(size, dict) else (size, size)


def module(layer: Table, shape: Shape, last: Shape) -> nn.Module:
    """The module for an entry of a layer list whose input has `shape`."""
    kind = layer["kind"]
    if kind == "linear":
        return nn.Linear(shape[0], layer.get("out", math.prod(last)))
    if kind in ("conv", "conv-transpose"):
        form = nn.Conv2d if kind == "conv" else nn.ConvTranspose2d
        out = layer.get("out", last[0])
        return form(shape[0], out, layer["kernel"], layer.get("stride", 1), layer.get("padding", 0))
    if kind == "batch-norm":
        return (nn.BatchNorm1d if len(shape) == 1 else nn.BatchNorm2d)(shape[0])
    if kind in ("max-pool", "avg-pool"):
        return (nn.MaxPool2d if kind == "max-pool" else nn.AvgPool2d)(layer["size"])
    if kind == "reshape" and len(shape) == 1:
        return nn.Unflatten(1, layer["shape"])
    if kind == "relu":
        return nn.ReLU(inplace=True)
    if kind == "leaky-relu":
        return nn.LeakyReLU(layer["slope"], inplace=True)
    plain = {"flatten": nn.Flatten, "tanh": nn.Tanh, "sigmoid": nn.Sigmoid}
    if kind in plain:
        return plain[kind]()
    raise ValueError(f"no PyTorch form of {layer}")


def sequential(layers: list[Table], shape: Shape, last: Shape) -> nn.Sequential:
    network = nn.Sequential()
    for layer in layers:
        network.append(module(layer, shape, last))
        with torch.no_grad():
            shape = tuple(network[-1].eval()(torch.zeros(1, *shape)).shape[1:])
    return network.train()


def discriminator_input(problem: Table, image: Shape) -> Shape:
    is_flat = problem["discriminator"][0]["kind"] == "linear"
    return (math.prod(image),) if is_flat else image


def players(problem: Table, image: Shape) -> nn.ModuleDict:
    """Both networks, under the names that `solution.safetensors` uses."""
    seen = discriminator_input(problem, image)
    return nn.ModuleDict(
        {
            "generator": sequential(problem["generator"], (problem["noise"],), image),
            "discriminator": sequential(problem["discriminator"], seen, (1,)),
        }
    )
