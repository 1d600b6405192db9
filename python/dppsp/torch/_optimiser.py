"""Makes each step of an optimiser an inner step of DPPSP."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, TypeVar

import torch
from torch import Tensor
from torch.optim import Optimizer

from .._errors import Error
from .._world import current
from . import _mean, _state
from ._block import Block, Settings, is_trained
from ._buckets import Bucket, take_from_first, working_dtype

AnyOptimizer = TypeVar("AnyOptimizer", bound=Optimizer)
Arguments = tuple[tuple[Any, ...], dict[str, Any]]

_numbers = itertools.count(1)


class Hooks:
    """For the length of a step, each gradient is replaced by one with the proximal term."""

    def __init__(self, block: Block) -> None:
        self.block = block
        # The user's own gradients, to be put back.
        self.own: list[tuple[Tensor, Tensor | None]] = []

    def before_step(
        self, optimizer: Optimizer, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> Arguments:
        self.block.admit()
        # The first argument is the optimiser.
        if len(args) > 1 and args[1] is not None:
            return (args[0], self.around(args[1]), *args[2:]), kwargs
        if kwargs.get("closure") is not None:
            return args, {**kwargs, "closure": self.around(kwargs["closure"])}
        if not _unscale(optimizer, self.block.parameters()):
            # An optimiser passes over a parameter that has no gradient.
            self.own = [(parameter, parameter.grad) for parameter in self.block.parameters()]
            for parameter, _ in self.own:
                parameter.grad = None
        elif _is_plain_sgd(optimizer):
            self.step_towards_centre()
        else:
            self.add_proximal_term()
        return args, kwargs

    def after_step(self, *_: object) -> None:
        self.restore_gradients()
        self.block.finish_step()

    def around(self, closure: Callable[[], Any]) -> Callable[[], Any]:
        def with_proximal_term() -> Any:
            self.restore_gradients()
            loss = closure()
            self.add_proximal_term()
            if not isinstance(self.block.optimizer, torch.optim.LBFGS):
                return loss
            # Its line search needs a loss that goes with the gradient.
            offsets = (p.detach() - bucket.centres[index] for p, bucket, index in self.trained())
            squares = sum(float(offset.square().sum()) for offset in offsets)
            return loss + squares / (2 * self.block.settings.alpha)

        return with_proximal_term

    def trained(self) -> Iterator[tuple[Tensor, Bucket, int]]:
        """Each parameter that is not frozen, with its place in a bucket."""
        for _, bucket in self.block.buckets:
            yield from ((p, bucket, i) for i, p in enumerate(bucket.parameters) if is_trained(p))

    def add_proximal_term(self) -> None:
        groups = self.block.optimizer.param_groups
        rising = {id(p) for group in groups if group.get("maximize") for p in group["params"]}
        for parameter, bucket, index in self.trained():
            pull = (-1 if id(parameter) in rising else 1) / self.block.settings.alpha
            self.own.append((parameter, parameter.grad))
            parameter.grad = bucket.with_proximal_term(index, pull)

    def step_towards_centre(self) -> None:
        """The proximal term's own part of a plain step, at half the traffic to memory."""
        groups = self.block.optimizer.param_groups
        rates = {id(p): float(group["lr"]) for group in groups for p in group["params"]}
        for parameter, bucket, index in self.trained():
            share = rates[id(parameter)] / self.block.settings.alpha
            parameter.data.lerp_(bucket.centres[index], share)

    def restore_gradients(self) -> None:
        for parameter, gradient in self.own:
            parameter.grad = gradient
        self.own = []

    def save(self, _: Optimizer, state: dict[str, Any]) -> None:
        state[_state.KEY] = _state.save(self.block)

    def load(self, _: Optimizer, state: dict[str, Any]) -> None:
        _state.load(self.block, state.pop(_state.KEY, None))


def _is_plain_sgd(optimizer: Optimizer) -> bool:
    """Whether a step only adds a multiple of the gradient, to numbers fine enough to take it in
    two parts."""
    return type(optimizer) is torch.optim.SGD and all(
        not (group["momentum"] or group["weight_decay"])
        and all(p.dtype == working_dtype(p) for p in group["params"])
        for group in optimizer.param_groups
    )


def _unscale(optimizer: Optimizer, parameters: list[Tensor]) -> bool:
    """Does what a GradScaler has left to the optimiser, and says whether the step is to be taken."""
    facts = vars(optimizer)
    scale, overflow = facts.get("grad_scale"), facts.get("found_inf")
    if overflow is None:
        return True
    facts.update(grad_scale=None, found_inf=None)
    if scale is not None:
        for gradient in (p.grad for p in parameters if p.grad is not None):
            gradient.div_(scale.to(gradient.device))
    return not overflow


def _check(optimizer: Optimizer, settings: Settings) -> None:
    if not isinstance(optimizer, Optimizer):
        raise Error(f"decentralize takes a torch.optim.Optimizer, not a {type(optimizer).__name__}")
    if hasattr(optimizer, "_dppsp"):
        raise Error("this optimiser is already decentralised; call decentralize once for each")
    if isinstance(optimizer, torch.optim.SparseAdam):
        raise Error("SparseAdam cannot take the proximal term, which is dense; use Adam")
    if not (isinstance(settings.alpha, numbers.Real) and 0 < settings.alpha < math.inf):
        raise Error(f"alpha is {settings.alpha!r}; use a positive number, such as 100.0")
    average_steps = 1 if settings.average_steps is None else settings.average_steps
    for name, count in {"steps": settings.steps, "average_steps": average_steps}.items():
        if not (isinstance(count, numbers.Integral) and count > 0):
            raise Error(f"{name} is {count!r}; use a whole number from 1 up")
    for group in optimizer.param_groups:
        for dtype in (p.dtype for p in group["params"] if not p.is_floating_point()):
            raise Error(f"the optimiser has a parameter of dtype {dtype}; dppsp needs real ones")


def decentralize(
    optimizer: AnyOptimizer,
    alpha: float,
    steps: int,
    *,
    constraint: Mapping[str, Any] | None = None,
    compression: Literal["none", "8-bit", "4-bit"] = "none",
    average_steps: int | None = None,
) -> AnyOptimizer:
    """Makes `optimizer` train together with its likes on the other ranks, and returns it.

    All ranks call it together, and start from rank 0's parameters. From then on each
    `optimizer.step()` includes the proximal term (u − r)/alpha and ends with the projection, and
    every `steps`-th is followed by an exchange with the neighbours. The method's state travels in
    `optimizer.state_dict()`.

    Args:
        alpha: How far a node may go on its own data. Use a small one where nodes disagree.
        steps: The steps between two exchanges.
        constraint: A set for all the optimiser's parameters together, as in the table
            `[constraints]`: `{"kind": "box", "lower": -1, "upper": 1}`, a ball or a simplex.
        compression: Rounds the messages, without a lasting error.
        average_steps: Keeps an average over about so many steps, for `mean_parameters`.
    """
    given = dict(constraint) if isinstance(constraint, Mapping) else constraint
    settings = Settings(alpha, steps, given, compression, average_steps)
    _check(optimizer, settings)
    world, name = current(), f"optimiser {next(_numbers)} ({type(optimizer).__name__})"
    block = Block(optimizer, settings, world, name)
    parameters = block.parameters()
    facts = {"alpha": float(alpha), **{k: v for k, v in vars(settings).items() if k != "alpha"}}
    facts["a count of the parameters"] = len(parameters)
    for index, p in enumerate(parameters):
        facts[f"parameter {index}"] = f"{list(p.shape)} of {p.dtype}"
    with world._doing("in decentralize") as core:
        core.agree("models or optimisers", {key: str(value) for key, value in facts.items()})
        take_from_first(parameters, core)

    hooks = Hooks(block)
    optimizer.register_step_pre_hook(hooks.before_step)
    optimizer.register_step_post_hook(hooks.after_step)
    optimizer.register_state_dict_post_hook(hooks.save)
    optimizer.register_load_state_dict_pre_hook(hooks.load)
    # A GradScaler then calls `step` even after an overflow, so that all ranks count alike.
    vars(optimizer).update(_dppsp=block, _step_supports_amp_scaling=True)
    _mean.BLOCKS.add(block)
    return optimizer
