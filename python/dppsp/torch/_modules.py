"""A module's parameters and buffers, of any dtype and layout, across the ranks."""

from __future__ import annotations

import zlib
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from .._errors import Error
from .._library import core
from . import _spectral
from ._buckets import assign, on_any_rank, take_from_first


def tensors(module: nn.Module) -> dict[str, Tensor]:
    return {**dict(module.named_parameters()), **dict(module.named_buffers())}


def facts(named: Mapping[str, Tensor]) -> dict[str, str]:
    return {name: f"{list(tensor.shape)} of {tensor.dtype}" for name, tensor in named.items()}


def is_dense(tensor: Tensor) -> bool:
    return tensor.layout == torch.strided and not tensor.is_quantized


def statistics(module: nn.Module) -> set[str]:
    """The buffers that sum up a node's data: running means, as of batch norm, and counters."""
    return {
        name
        for name, buffer in module.named_buffers()
        if name.rpartition(".")[2].startswith("running_")
        or (buffer.numel() == 1 and buffer.dtype == torch.int64)
    }


def evolving(module: nn.Module) -> set[str]:
    """The tensors that training changes, of which a resumed node keeps its own."""
    trained = {name for name, parameter in module.named_parameters() if parameter.requires_grad}
    return trained | statistics(module) | set(_spectral.vectors(module))


def _bytes(tensor: Tensor) -> Tensor:
    """A copy of a dense tensor's."""
    values = tensor.detach().to("cpu", memory_format=torch.contiguous_format, copy=True)
    return values.resolve_conj().view(-1).view(torch.uint8)


def _checksum(tensor: Tensor) -> int:
    if tensor.is_quantized:
        return _checksum(tensor.dequantize())
    if not is_dense(tensor):
        entries = tensor.detach().to_sparse().coalesce()
        return _checksum(entries.indices()) ^ _checksum(entries.values())
    return zlib.crc32(_bytes(tensor).numpy().data) if tensor.numel() else 0


def differing(named: Mapping[str, Tensor], world: core.World) -> dict[str, Tensor]:
    """Those that are not the same on all ranks."""
    own = np.array([float(_checksum(tensor)) for tensor in named.values()])
    first = own.copy()
    world.take_from_first(first)
    differs = on_any_rank(list(own != first), world)
    return {name: tensor for (name, tensor), flag in zip(named.items(), differs) if flag}


def share(named: Mapping[str, Tensor], world: core.World) -> None:
    """Gives them rank 0's values, and sends only those that differ."""
    chosen = differing(named, world)
    for name in (name for name, tensor in chosen.items() if not is_dense(tensor)):
        raise Error(
            f"`{name}` differs between the ranks, and dppsp cannot send a sparse or quantised "
            "tensor; make it from one seed on all ranks, or leave `module` out",
            is_known_to_all=True,
        )
    take_from_first([tensor for tensor in chosen.values() if tensor.is_floating_point()], world)
    for tensor in (tensor for tensor in chosen.values() if not tensor.is_floating_point()):
        # A float holds any byte exactly, but not any integer.
        values = _bytes(tensor).float()
        take_from_first([values], world)
        assign(tensor, values.byte().view(tensor.dtype).view(tensor.shape))
