"""A run's networks as PyTorch modules."""

from __future__ import annotations

import json
import math
import sys
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Table = dict[str, Any]
Shape = tuple[int, ...]


def configuration(run: Path, name: str = "config.toml") -> Table:
    return tomllib.loads((run / name).read_text())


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
        return nn.LeakyReLU(layer.get("slope", 0.2), inplace=True)
    plain = {"flatten": nn.Flatten, "tanh": nn.Tanh, "sigmoid": nn.Sigmoid}
    if kind in plain:
        return plain[kind]()
    raise ValueError(f"no PyTorch form of {layer}")


class Network(nn.Sequential):  # type: ignore[misc,unused-ignore]
    """A layer that has a `condition` shifts its output by it, or else projects its input on it."""

    projects = False

    def forward(self, x: Tensor, conditions: Tensor | None = None) -> Tensor:
        for layer in self:
            y = layer(x)
            if hasattr(layer, "condition"):
                e = layer.condition[conditions]
                e = (e * x.flatten(1)).sum(1, keepdim=True) if self.projects else e
                y = y + e.view(*e.shape, *[1] * (y.dim() - 2))
            x = y
        return x


def sequential(
    layers: list[Table], shape: Shape, last: Shape, conditions: int, projects: bool
) -> Network:
    network, kinds = Network(), [layer["kind"] for layer in layers]
    network.projects = projects
    weighted = [i for i, kind in enumerate(kinds) if kind in ("linear", "conv", "conv-transpose")]
    norms = [i for i, kind in enumerate(kinds) if kind == "batch-norm"]
    conditioned = weighted[-1:] if projects else norms or weighted[:1]
    for index, layer in enumerate(layers):
        network.append(module(layer, shape, last))
        with torch.no_grad():
            before, shape = shape, tuple(network[-1].eval()(torch.zeros(1, *shape)).shape[1:])
        if conditions and index in conditioned:
            length = math.prod(before) if projects else shape[0]
            network[-1].condition = nn.Parameter(torch.zeros(conditions, length))
    network.train()
    return network


def discriminator_input(problem: Table, image: Shape) -> Shape:
    is_flat = problem["discriminator"][0]["kind"] == "linear"
    return (math.prod(image),) if is_flat else image


def players(problem: Table, image: Shape, conditions: int = 0) -> nn.ModuleDict:
    """Both networks, under the names that `solution.safetensors` uses."""
    seen, noise = discriminator_input(problem, image), (problem["noise"],)
    return nn.ModuleDict(
        {
            "generator": sequential(problem["generator"], noise, image, conditions, False),
            "discriminator": sequential(problem["discriminator"], seen, (1,), conditions, True),
        }
    )


def saved_players(run: Path, image: Shape, node: int) -> nn.ModuleDict:
    """The networks of a conditional run's solution, with the batch statistics of a `node`."""
    tensors = load_file(run / "solution.safetensors")
    names = json.loads(bytes(tensors.pop("conditions").tolist()))["names"]
    for name in tensors:
        if name.startswith("generator.") and ".running_" in name:
            tensors[name] = tensors[name][node]
    networks = players(configuration(run)["problem"], image, len(names))
    networks.load_state_dict(tensors)
    return networks
