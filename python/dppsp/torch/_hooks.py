"""Makes each step of an optimiser an inner step of DPPSP."""

from __future__ import annotations

from collections.abc import Callable
from types import MethodType
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from . import _dcp, _gains, _proximal, _start, _state, _state_dict, _watch
from ._block import Block, parameters_of

Arguments = tuple[tuple[Any, ...], dict[str, Any]]

# The code of a `step` that PyTorch has given its hooks.
HOOKED = Optimizer.profile_hook_step(lambda: None).__code__


def nested(optimizer: Optimizer) -> list[Optimizer]:
    """The optimiser, and then any that it holds for its updates, as SAM does."""
    ids = set(map(id, parameters_of(optimizer)))
    held = (part for part in vars(optimizer).values() if isinstance(part, Optimizer))
    return [optimizer, *(part for part in held if set(map(id, parameters_of(part))) == ids)]


class Hooks:
    """For the length of a step, each gradient is replaced by one with the proximal term.

    One step may call another, of a base class or of an inner optimiser. Only the outermost counts.
    """

    def __init__(self, optimizer: Optimizer, block: Block) -> None:
        self.optimizer, self.block = optimizer, block
        self.updater = nested(optimizer)[-1]
        # The user's own gradients, to be put back.
        self.own: list[tuple[Tensor, Tensor | None]] = []
        self.watches: list[_watch.Watch] = []
        self.depth = 0
        self.is_counted = False

    def attach(self) -> None:
        for optimizer in (one for one in nested(self.optimizer) if "_dppsp" not in vars(one)):
            optimizer.register_step_pre_hook(self.before_step)
            optimizer.register_step_post_hook(self.after_step)
            optimizer.register_state_dict_post_hook(self.save)
            optimizer.register_load_state_dict_pre_hook(self.load)
            # With the last, a GradScaler calls `step` even after an overflow, so all count alike.
            vars(optimizer).update(
                _dppsp=self.block, step=self.guarded(optimizer), _step_supports_amp_scaling=True
            )
        _watch.add(self.block)

    def guarded(self, optimizer: Optimizer) -> MethodType:
        """Its `step`, which calls these hooks where PyTorch would not: after an exception, and in
        PyTorch 2.1, where `torch.compile` takes the hooks from all optimisers."""
        own = optimizer.step

        def step(optimizer: Optimizer, *args: Any, **kwargs: Any) -> Any:
            is_outermost = not self.depth
            try:
                if getattr(type(optimizer).step, "__code__", None) is HOOKED:
                    return own(*args, **kwargs)
                args, kwargs = self.before_step(optimizer, (optimizer, *args), kwargs)
                result = own(*args[1:], **kwargs)
                self.after_step()
                return result
            finally:
                if is_outermost and (self.depth or self.watches):
                    self.abandon_step()

        # Schedulers look for their marks on it, and a GradScaler reads its signature.
        marks = getattr(own, "__dict__", {}).items()
        vars(step).update({key: mark for key, mark in marks if "dynamo" not in key})
        vars(step).update(__wrapped__=type(optimizer).step)
        return MethodType(step, optimizer)

    @torch.compiler.disable
    def before_step(
        self, optimizer: Optimizer, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> Arguments:
        self.depth += 1
        if self.depth > 1:
            return args, kwargs
        self.is_counted = not _dcp.is_priming(optimizer)
        if not self.is_counted:
            return args, kwargs
        self.block.follow(self.optimizer)
        settings = self.block.settings
        if settings.given_alpha is not None:
            _gains.refuse_unstable(self.updater, settings.given_alpha, settings.steps)
        _start.prepare_step(self.block)
        self.watches = _watch.among(self.block.ids)
        for watch in self.watches:
            watch.before_step(self.block)
        # The first argument is the optimiser.
        if len(args) > 1 and args[1] is not None:
            return (args[0], self.around(optimizer, args[1]), *args[2:]), kwargs
        if kwargs.get("closure") is not None:
            return args, {**kwargs, "closure": self.around(optimizer, kwargs["closure"])}
        if not _unscale(optimizer, self.block.parameters):
            # An optimiser passes over a parameter that has no gradient.
            self.own = [(parameter, parameter.grad) for parameter in self.block.parameters]
            for parameter, _ in self.own:
                parameter.grad = None
        else:
            self.own.extend(_proximal.apply(self.block, optimizer, may_move=True))
        return args, kwargs

    @torch.compiler.disable
    def after_step(self, *_: object) -> None:
        self.depth -= 1
        if self.depth or not self.is_counted:
            return
        self.restore_gradients()
        self.block.finish_step(self.updater)
        self.block.samples.append((self.block.count, [one.after_step() for one in self.watches]))
        self.watches = []

    def abandon_step(self) -> None:
        self.restore_gradients()
        for watch in self.watches:
            watch.is_stepping = False
        self.depth, self.watches = 0, []

    def around(self, optimizer: Optimizer, closure: Callable[[], Any]) -> Callable[[], Any]:
        def with_proximal_term() -> Any:
            self.restore_gradients()
            loss = closure()
            self.own.extend(_proximal.apply(self.block, optimizer, may_move=False))
            if not isinstance(optimizer, torch.optim.LBFGS):
                return loss
            # Its line search needs a loss that goes with the gradient.
            return loss + _proximal.value(self.block, optimizer)

        return with_proximal_term

    def restore_gradients(self) -> None:
        for parameter, gradient in self.own:
            parameter.grad = gradient
        self.own = []

    def save(self, _: Optimizer, state: dict[str, Any]) -> None:
        _state_dict.put(state, _state.save(self.block))

    def load(self, _: Optimizer, state: dict[str, Any]) -> None:
        self.block.follow(self.optimizer)
        _state.load(self.block, _state_dict.take(state))


def take_empty_step(optimizer: Optimizer) -> None:
    """A step that counts and may exchange, but applies no gradient."""
    vars(optimizer).update(found_inf=True, grad_scale=None)
    optimizer.step()
    del vars(optimizer)["found_inf"], vars(optimizer)["grad_scale"]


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
