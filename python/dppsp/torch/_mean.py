"""The nodes' mean model, for evaluating and saving."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

from torch import Tensor, nn

from .._errors import Error
from .._library import core
from .._world import current
from . import _modules, _spectral, _untrained, _watch
from ._block import Block, not_finite
from ._buckets import assign, batches, flat, take_from_first

AnyModule = TypeVar("AnyModule", bound=nn.Module)


def _time_averages(blocks: list[Block], wanted: set[int]) -> list[tuple[Tensor, Tensor]]:
    keeping = [block for block in blocks if block.settings.average_steps]
    if not keeping:
        raise Error("this module has no time average; give average_steps to its decentralize")
    pairs = [(b.parameters[i], average) for b in keeping for i, average in b.averages.items()]
    return [pair for pair in pairs if id(pair[0]) in wanted]


def _refuse_not_finite(named: Mapping[str, Tensor], blocks: list[Block]) -> None:
    for name, tensor in named.items():
        if tensor.is_floating_point() and _modules.is_dense(tensor) and not tensor.isfinite().all():
            for block in (block for block in reversed(blocks) if id(tensor) in block.ids):
                raise block.not_finite(f"`{name}` of {block.name}")
            raise not_finite(f"`{name}`", current().rank, "")


def _average(module: nn.Module, blocks: list[Block], world: core.World) -> None:
    """Tensors that are the same on all ranks stay as they are."""
    named = _modules.tensors(module)
    world.agree("models", _modules.facts(named))
    differing = _modules.differing(named, world)
    learning = {name: tensor for name, tensor in named.items() if tensor.requires_grad}
    _refuse_not_finite({**learning, **differing}, blocks)

    vectors = _spectral.vectors(module)
    # Without blocks it is a copy of a model, such as an average over time.
    held = {name for name in named if any(id(named[name]) in block.ids for block in blocks)}
    known = {*(held if blocks else learning), *_modules.statistics(module), *vectors}
    _untrained.judge({name: t for name, t in differing.items() if name not in known}, world)

    floats = [
        tensor
        for name, tensor in differing.items()
        if tensor.is_floating_point() and _modules.is_dense(tensor) and name not in vectors
    ]
    # A copy of a model has the weight of the latest optimiser.
    weighted = (block for block in reversed(blocks or _watch.blocks()) if block.weights)
    weight = next((block.settings.weight for block in weighted), None)
    for batch in batches(floats, range(len(floats))):
        with flat([floats[index] for index in batch]) as values:
            world.mean(values, True, weight)
    take_from_first(list(vectors.values()), world)


@contextmanager
def mean_parameters(module: AnyModule, *, averaged: bool = False) -> Iterator[AnyModule]:
    """Within it, `module` holds the nodes' mean parameters and running statistics, by their weights.

    All ranks enter it together. At its end each gets its own parameters and buffers back. With
    `averaged`, the mean is that of the time averages which `decentralize` keeps. Spectral norm is
    fitted to the mean weights. Other tensors that differ between the ranks are named in a warning,
    or in an error if their values are unrelated.
    """
    world, ids = current(), set(map(id, module.parameters()))
    _watch.refuse_missed_steps(ids)
    blocks = [block for block in _watch.blocks() if block.ids & ids]
    averages = _time_averages(blocks, ids) if averaged else []
    dense = filter(_modules.is_dense, _modules.tensors(module).values())
    own = [(tensor, tensor.detach().clone()) for tensor in dense]
    try:
        for parameter, average in averages:
            assign(parameter, average)
        with world._doing("in mean_parameters") as core:
            _average(module, blocks, core)
            absence = core.absence_warning()
        if absence and world.is_first:
            warnings.warn(f"dppsp: in mean_parameters, {absence}", stacklevel=3)
        if averaged or world.size > 1:
            _spectral.refresh(module)
        yield module
    finally:
        for tensor, value in own:
            assign(tensor, value)
