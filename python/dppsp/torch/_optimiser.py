"""Decentralises an optimiser, and its copies."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import asdict
from types import MethodType
from typing import Any, Literal, TypeVar

import torch
from torch import nn
from torch.optim import Optimizer

from .._errors import Error
from .._values import checked_weight
from . import _frameworks, _gains, _start, _state, _state_dict
from ._block import Block, Settings
from ._hooks import Hooks, nested

AnyOptimizer = TypeVar("AnyOptimizer", bound=Optimizer)


def _check(optimizer: Optimizer, settings: Settings, module: object) -> None:
    if not isinstance(optimizer, Optimizer):
        raise Error(f"decentralize takes a torch.optim.Optimizer, not a {type(optimizer).__name__}")
    if "_dppsp" in vars(optimizer) and vars(optimizer)["_dppsp"].number:
        raise Error("this optimiser is already decentralised; call decentralize once for each")
    if not (module is None or isinstance(module, nn.Module)):
        raise Error(f"module is a {type(module).__name__}; give the model, a torch.nn.Module")
    if isinstance(optimizer, torch.optim.SparseAdam):
        raise Error("SparseAdam cannot take the proximal term, which is dense; use Adam")
    if isinstance(settings.alpha, str) and settings.alpha == "auto":
        _gains.require_known(nested(optimizer)[-1])
    elif not (isinstance(settings.alpha, numbers.Real) and 0 < settings.alpha < math.inf):
        raise Error(f'alpha is {settings.alpha!r}; use "auto" or a positive number')
    average_steps = 1 if settings.average_steps is None else settings.average_steps
    for name, count in {"steps": settings.steps, "average_steps": average_steps}.items():
        if not (isinstance(count, numbers.Integral) and count > 0):
            raise Error(f"{name} is {count!r}; use a whole number from 1 up")
    for group in optimizer.param_groups:
        for dtype in (p.dtype for p in group["params"] if not p.is_floating_point()):
            raise Error(f"the optimiser has a parameter of dtype {dtype}; dppsp needs real ones")


def decentralize(
    optimizer: AnyOptimizer,
    alpha: float | Literal["auto"] = "auto",
    steps: int = 10,
    *,
    weight: float | None = None,
    module: nn.Module | None = None,
    constraint: Mapping[str, Any] | None = None,
    compression: Literal["none", "8-bit", "4-bit"] = "none",
    average_steps: int | None = None,
) -> AnyOptimizer:
    """Makes `optimizer` train together with its likes on the other ranks, and returns it.

    All ranks call it together, and start from rank 0's parameters. From then on each
    `optimizer.step()` includes the proximal term (u − r)/alpha and ends with the projection, and
    every `steps`-th is followed by an exchange with the neighbours. The method's state travels in
    `optimizer.state_dict()` and in copies, and a later optimiser of these parameters takes it over.

    Args:
        alpha: How far a unit of gradient may move a node in a round. "auto" follows the optimiser's
            own step, and adds momentum across rounds. A number gives the plain iteration.
        steps: The steps between two exchanges.
        weight: This node's share of the objective in any unit, such as its count of rows. Without
            it, all nodes count equally.
        module: The model, whose buffers and frozen parameters then also start from rank 0's.
        constraint: A set for all the optimiser's parameters together, as in the table
            `[constraints]`: `{"kind": "box", "lower": -1, "upper": 1}`, a ball or a simplex.
        compression: Rounds the messages, without a lasting error.
        average_steps: Keeps an average over about so many steps, for `mean_parameters`.
    """
    given = dict(constraint) if isinstance(constraint, Mapping) else constraint
    weight = checked_weight(weight, may_be_zero=False)
    settings = Settings(alpha, steps, given, compression, average_steps, weight)
    _decentralize(_frameworks.unwrapped(optimizer), settings, module)
    return optimizer


def _decentralize(optimizer: Optimizer, settings: Settings, module: nn.Module | None) -> None:
    _check(optimizer, settings, module)
    # A copy has a block already, which has not started.
    block = vars(optimizer).get("_dppsp") or Block(optimizer, settings)
    block.settings = settings
    block.follow(optimizer)
    block.pending = block.pending or _state_dict.take_from_groups(optimizer.param_groups)
    _start.start(block, module, has_history=_state_dict.has_history(optimizer))
    _attach(optimizer, block)


def _attach(optimizer: Optimizer, block: Block) -> None:
    Hooks(optimizer, block).attach()
    # PyTorch's own pickles and copies leave the hooks out.
    vars(optimizer).update(__reduce_ex__=MethodType(_reduce, optimizer))


def _reduce(optimizer: Optimizer, _protocol: int) -> tuple[Any, ...]:
    block = vars(optimizer)["_dppsp"]
    ours = ("_dppsp", "step", "__reduce_ex__")
    fields = optimizer.__getstate__().items()
    own = {key: value for key, value in fields if key not in ours and not key.endswith("_hooks")}
    return _rebuild, (type(optimizer), own, asdict(block.settings), _state.save(block))


def _rebuild(
    kind: Any, own: dict[str, Any], settings: dict[str, Any], saved: dict[str, Any]
) -> Optimizer:
    """Pickles name this function, so it must stay. One rank alone may make a copy, so the copy
    meets the other ranks only at its first step."""
    optimizer: Optimizer = kind.__new__(kind)
    optimizer.__setstate__(own)
    block = Block(optimizer, Settings(**settings))
    block.pending = saved
    _attach(optimizer, block)
    return optimizer
