"""Spectral norm keeps singular vectors in buffers. Their signs are free, so they have no mean."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import _SpectralNorm
from torch.nn.utils.parametrize import ParametrizationList
from torch.nn.utils.spectral_norm import SpectralNorm

# As many as PyTorch takes from random vectors.
POWER_ITERATIONS = 15


def _iterate(chain: ParametrizationList, norm: nn.Module) -> None:
    was_training, norm.training = norm.training, True
    chain()
    norm.training = was_training


def _norms(module: nn.Module) -> Iterator[tuple[list[Tensor], Callable[[], object]]]:
    """For each, in either of PyTorch's two forms: its vectors, and a step of power iteration."""
    for layer in module.modules():
        for hook in layer._forward_pre_hooks.values():
            if isinstance(hook, SpectralNorm):
                pair = [getattr(layer, f"{hook.name}_{side}") for side in "uv"]
                yield pair, partial(hook.compute_weight, layer, True)
        if isinstance(layer, ParametrizationList):
            for norm in layer:
                if isinstance(norm, _SpectralNorm):
                    yield list(norm.buffers()), partial(_iterate, layer, norm)


def vectors(module: nn.Module) -> dict[str, Tensor]:
    ids = {id(vector) for pair, _ in _norms(module) for vector in pair}
    return {name: buffer for name, buffer in module.named_buffers() if id(buffer) in ids}


def refresh(module: nn.Module) -> None:
    """Fits the vectors to the present weights."""
    with torch.no_grad():
        for _, iterate in _norms(module):
            for _ in range(POWER_ITERATIONS):
                iterate()
