"""The proximal term ‖u − r‖²/(2α), as an optimiser's step takes it in."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from . import _gains
from ._block import Block, is_trained
from ._buckets import Bucket, is_plain, working_dtype


def _trained(
    block: Block, optimizer: Optimizer
) -> Iterator[tuple[Tensor, Any, Bucket, int, float]]:
    """Each parameter that has a proximal term, with its group, its place in a bucket and its α."""
    groups = {id(p): group for group in optimizer.param_groups for p in group["params"]}
    # An automatic α learns of a rise in the learning rate only at the next exchange.
    may_lag = block.settings.given_alpha is None and _gains.is_sgd(optimizer)
    for _, bucket in block.buckets:
        for index, (parameter, alpha) in enumerate(zip(bucket.parameters, bucket.alphas)):
            if alpha and is_trained(parameter):
                group = groups.get(id(parameter), {})
                least = float(group["lr"]) if may_lag else 0.0
                yield parameter, group, bucket, index, max(alpha, least)


def value(block: Block, optimizer: Optimizer) -> float:
    return sum(
        float((parameter.detach() - bucket.centres[index]).square().sum()) / (2 * alpha)
        for parameter, _, bucket, index, alpha in _trained(block, optimizer)
    )


def apply(
    block: Block, optimizer: Optimizer, *, may_move: bool
) -> Iterator[tuple[Tensor, Tensor | None]]:
    """Adds (u − r)/α to each gradient, and yields the parameter with the gradient that it had.

    If it `may_move` them, plain SGD's parameters take that part of their step at once, which halves
    the traffic to memory.
    """
    moves = may_move and _is_plain_sgd(optimizer)
    for parameter, group, bucket, index, alpha in _trained(block, optimizer):
        if moves:
            parameter.data.lerp_(bucket.centres[index], float(group["lr"]) / alpha)
        else:
            yield parameter, parameter.grad
            parameter.grad = _gradient(bucket, index, (-1 if group.get("maximize") else 1) / alpha)


def _gradient(bucket: Bucket, index: int, pull: float) -> Tensor:
    """A parameter's own gradient, plus pull · (u − r)."""
    own, u = bucket.parameters[index].grad, bucket.parameters[index].detach()
    if own is not None and not own.is_sparse and is_plain(u) and is_plain(own):
        # One pass over memory, where PyTorch would need two.
        first, gradient = int(bucket.scratch[index].storage_offset()), own.detach().view(-1)
        bucket.core.add_proximal_term(first, u.view(-1).numpy(), gradient.numpy(), pull)
        return bucket.scratch[index]
    total = (u - bucket.centres[index]).mul_(pull)
    # A parameter that this node's loss does not use has the gradient zero.
    return torch.empty_like(u).copy_(total if own is None else total.add_(own.detach()))


def _is_plain_sgd(optimizer: Optimizer) -> bool:
    """Whether a step only adds a multiple of the gradient, to numbers fine enough to take it in
    two parts."""
    return type(optimizer) is torch.optim.SGD and all(
        not (group["momentum"] or group["weight_decay"])
        and all(p.dtype == working_dtype(p) for p in group["params"])
        for group in optimizer.param_groups
    )
