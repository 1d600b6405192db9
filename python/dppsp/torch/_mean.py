"""The nodes' mean model, for evaluating and saving."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar
from weakref import WeakSet

from torch import Tensor, nn

from .._errors import Error
from .._world import current
from ._block import Block
from ._buckets import batches, flat

AnyModule = TypeVar("AnyModule", bound=nn.Module)

BLOCKS: WeakSet[Block] = WeakSet()


def _time_averages(module: nn.Module) -> list[tuple[Tensor, Tensor]]:
    wanted = {id(parameter) for parameter in module.parameters()}
    blocks = [
        (block, block.parameters())
        for block in BLOCKS
        if block.settings.average_steps and wanted & set(map(id, block.parameters()))
    ]
    if not blocks:
        raise Error("this module has no time average; give average_steps to its decentralize")
    pairs = [(own[i], average) for block, own in blocks for i, average in block.averages.items()]
    return [pair for pair in pairs if id(pair[0]) in wanted]


@contextmanager
def mean_parameters(module: AnyModule, *, averaged: bool = False) -> Iterator[AnyModule]:
    """Within it, `module` holds the nodes' mean parameters and floating-point buffers.

    All ranks enter it together. At its end each gets its own parameters and buffers back. With
    `averaged`, the mean is that of the time averages which `decentralize` keeps.
    """
    world = current()
    averages = _time_averages(module) if averaged else []
    named = {**dict(module.named_parameters()), **dict(module.named_buffers())}
    floats = [tensor for tensor in named.values() if tensor.is_floating_point()]
    facts = {name: f"{list(tensor.shape)} of {tensor.dtype}" for name, tensor in named.items()}
    own = [(tensor, tensor.detach().clone()) for tensor in named.values()]
    try:
        for parameter, average in averages:
            parameter.data.copy_(average)
        with world._doing("in mean_parameters") as core:
            core.agree("models", facts)
            for batch in batches(floats, range(len(floats))):
                with flat([floats[index] for index in batch]) as values:
                    core.mean(values, True)
        yield module
    finally:
        for tensor, value in own:
            tensor.data.copy_(value)
