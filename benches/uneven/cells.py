"""The classification tasks on Fashion-MNIST, and how each is dealt out to the nodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import images
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d
from torch.optim import SGD, Adam, AdamW, Optimizer

CLASSES = 10

Optimiser = Callable[..., Optimizer]


def mlp() -> nn.Module:
    layers = nn.Linear(196, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, CLASSES)
    return nn.Sequential(nn.Flatten(), *layers)


def cnn(norm: Callable[[int], nn.Module]) -> nn.Module:
    return nn.Sequential(
        *(nn.Conv2d(1, 8, 3, 2, 1), norm(8), nn.ReLU()),
        *(nn.Conv2d(8, 16, 3, 2, 1), norm(16), nn.ReLU()),
        *(nn.Flatten(), nn.Linear(256, CLASSES)),
    )


def lenet() -> nn.Module:
    return nn.Sequential(
        *(nn.Conv2d(1, 6, 5), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Conv2d(6, 16, 5), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten()),
        *(nn.Linear(256, 120), nn.ReLU(), nn.Linear(120, 84), nn.ReLU(), nn.Linear(84, CLASSES)),
    )


class Transformer(nn.Module):  # type: ignore[misc,unused-ignore]
    """One block, whose seven tokens are pairs of rows."""

    def __init__(self) -> None:
        super().__init__()
        self.embed, self.places = nn.Linear(28, 32), nn.Parameter(0.1 * torch.randn(7, 32))
        self.block = nn.TransformerEncoderLayer(32, 2, 64, 0.0, batch_first=True, norm_first=True)
        self.head = nn.Sequential(nn.LayerNorm(32), nn.Linear(32, CLASSES))

    def forward(self, pictures: Tensor) -> Tensor:
        tokens = self.embed(pictures.view(-1, 7, 28)) + self.places
        scores: Tensor = self.head(self.block(tokens).mean(1))
        return scores


@dataclass(frozen=True)
class Cell:
    shards: str
    graph: str = "complete"
    model: Callable[[], nn.Module] = mlp
    # That of pooled training and of dppsp, with its default rate. The peers' is searched for.
    optimiser: Optimiser = Adam
    nodes: int = 8
    batch: int = 32
    steps: int = 10
    rounds: int = 200
    # Pictures are pooled to 14×14, and the rate falls over the second half, unless this is set.
    is_niid_bench: bool = False

    def rate_factor(self, done: int) -> float:
        return 1.0 if self.is_niid_bench else min(1, 2 - 2 * done / (self.steps * self.rounds))

    def data(self, folder: Path, part: str) -> tuple[Tensor, Tensor]:
        return _standardised(folder, part, 1 if self.is_niid_bench else 2)

    def deal(self, labels: Tensor, seed: int) -> list[Tensor]:
        """Each node's rows."""
        random, by_label = np.random.default_rng(seed), labels.argsort(stable=True)
        if self.shards == "by label":
            return list(by_label.tensor_split(self.nodes))
        if self.shards == "by label, unequal":
            # The largest shard has ten times the rows of the smallest.
            ends = np.logspace(0, 1, self.nodes).cumsum()
            return list(
                by_label.tensor_split((len(labels) * ends[:-1] // ends[-1]).astype(int).tolist())
            )
        owners = np.zeros(len(labels), int)
        for label, shares in enumerate(self._shares(random)):
            rows = (labels == label).numpy()
            owners[rows] = random.choice(self.nodes, rows.sum(), p=shares / shares.sum())
        return [torch.from_numpy(np.flatnonzero(owners == node)) for node in range(self.nodes)]

    def _shares(self, random: np.random.Generator) -> np.typing.NDArray[np.float64]:
        """For each class, how much of it each node gets."""
        if self.shards == "random":
            return np.ones((CLASSES, self.nodes))
        if self.shards == "Dirichlet":
            return random.dirichlet([0.5] * self.nodes, CLASSES)
        shares, nodes = np.eye(CLASSES), np.arange(CLASSES)
        if self.shards == "two labels":
            shares[(nodes + random.integers(1, CLASSES, CLASSES)) % CLASSES, nodes] = 1
        return shares

    def accuracy(self, model: nn.Module, folder: Path) -> float:
        pictures, labels = self.data(folder, "t10k")
        with torch.no_grad():
            return 100 * float((model.eval()(pictures).argmax(1) == labels).float().mean())


@cache
def _standardised(folder: Path, part: str, pooling: int) -> tuple[Tensor, Tensor]:
    pixels, labels = images.read(folder, part)
    return avg_pool2d(pixels.view(-1, 1, 28, 28).float(), pooling).sub_(73).div_(85), labels


NIID_BENCH = Cell(
    "one label",
    model=lenet,
    optimiser=partial(SGD, lr=0.01, momentum=0.9),
    nodes=10,
    batch=64,
    # A quarter of an epoch, where NIID-Bench has ten epochs.
    steps=25,
    rounds=50,
    is_niid_bench=True,
)
CELLS = {
    "label": Cell("by label"),
    "label-ring": Cell("by label", "ring"),
    "random": Cell("random"),
    "random-80": Cell("random", steps=25, rounds=80),
    "dirichlet": Cell("Dirichlet"),
    "unequal": Cell("by label, unequal"),
    "batch-norm": Cell("by label", model=partial(cnn, nn.BatchNorm2d)),
    "group-norm": Cell("by label", model=partial(cnn, partial(nn.GroupNorm, 2))),
    "transformer": Cell("by label", model=Transformer, optimiser=AdamW),
    "one-label": NIID_BENCH,
    "two-labels": replace(NIID_BENCH, shards="two labels"),
}
