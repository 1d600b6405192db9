"""What the decentralised optimisers tell of themselves, for `world.stats()` and the report."""

from __future__ import annotations

import math
from statistics import fmean, geometric_mean
from typing import Any

from torch import Tensor

from . import _watch
from ._block import Block
from ._buckets import Bucket


def _blocks() -> list[Block]:
    return [block for block in _watch.blocks() if block.buckets]


def _squares(tensor: Tensor) -> float:
    return float(tensor.detach().float().square().sum())


def _correction(block: Block, bucket: Bucket) -> float:
    """Its length in the gradient's units."""
    unit = bucket.given_alpha or 1.0
    shares = [v for name, v in bucket.state.items() if name.split(".")[0] in ("s", "edge_s")]
    if block.weights and "s" not in bucket.state:
        # On elastic mode's edges, it is stored times the node's mass.
        unit *= block.weights[block.world.rank] / fmean(block.weights)
    return math.sqrt(_squares(sum(shares[1:], shares[0]))) / unit if shares else 0.0


def figures() -> dict[str, float]:
    buckets = [bucket for block in _blocks() for _, bucket in block.buckets]
    size = math.sqrt(sum(_squares(p) for bucket in buckets for p in bucket.parameters))
    apart = math.hypot(*(bucket.disagreement for bucket in buckets))
    alphas = [alpha for bucket in buckets for alpha in bucket.alphas if alpha]
    return {
        "disagreement": apart / size if size else 0.0,
        "correction": math.hypot(*(_correction(b, it) for b in _blocks() for _, it in b.buckets)),
        "alpha": geometric_mean(alphas) if alphas else 0.0,
    }


def settings() -> dict[str, Any]:
    """As tables of a configuration."""
    described = [
        {
            "kind": block.kind,
            "parameters": sum(parameter.numel() for parameter in block.parameters),
            "alpha": block.settings.given_alpha or "auto",
            "steps": int(block.settings.steps),
            "compression": block.compression,
            **({"weights": list(block.weights)} if block.weights else {}),
        }
        for block in _blocks()
    ]
    return {"optimizer": described}


def is_alpha_given() -> bool:
    return any(block.settings.given_alpha for block in _blocks())


def weight() -> float:
    """This node's, for the means of logged values."""
    return next((b.settings.weight for b in reversed(_blocks()) if b.settings.weight), 1.0)
