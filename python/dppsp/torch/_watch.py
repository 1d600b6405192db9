"""Notices what happens to parameters outside the steps that dppsp counts.

A watch keeps samples of one parameter's values, since a write through `.data` leaves no other
trace. It lives as long as that parameter, and so do the blocks that train it.
"""

from __future__ import annotations

import gc
import math
import warnings
from collections.abc import Container
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from torch import Tensor
from torch.optim import Optimizer
from torch.utils.hooks import unserializable_hook

from .._errors import Error
from .._world import current

if TYPE_CHECKING:
    from ._block import Block

SAMPLE_ENTRIES = 64
# So many backward passes in a row, each on new values and with no step counted, are training.
# Clipping, loading weights and SAM's perturbations make far fewer.
MANY_CHANGES = 100
# So many are enough if a script asks for its result, or ends, with no step counted at all.
FEW_CHANGES = 2

_watches: WeakValueDictionary[int, Watch] = WeakValueDictionary()


class Watch:
    def __init__(self, parameter: Tensor) -> None:
        self.parameter = parameter
        self.blocks: set[Block] = set()
        # Samples from before the run's first step, after its latest, and in the latest pass since.
        self.first: Tensor | None = None
        self.stepped: Tensor | None = None
        self.seen: Tensor | None = None
        self.passes = self.changes = 0
        self.is_stepping = False
        # A frozen tensor keeps a hook, but cannot be given one.
        was_trained = parameter.requires_grad
        hook = unserializable_hook(lambda _: self.in_backward())  # type: ignore[no-untyped-call,unused-ignore]
        parameter.requires_grad_(True).register_hook(hook)  # type: ignore[no-untyped-call,unused-ignore]
        parameter.requires_grad_(was_trained)

    def sample(self) -> Tensor:
        # An odd stride keeps it from running down one column of most matrices.
        stride = self.parameter.numel() // SAMPLE_ENTRIES | 1
        return self.parameter.detach().flatten()[::stride].clone()

    def before_step(self, block: Block) -> None:
        self.blocks.add(block)
        self.is_stepping = True
        if self.first is None:
            self.first = self.sample()

    def after_step(self) -> Tensor:
        self.stepped, self.seen = self.sample(), None
        self.passes = self.changes = 0
        self.is_stepping = False
        return self.stepped

    def was_reset(self) -> bool:
        """Whether the parameter was moved after its latest step by half as much as in all its
        steps. Initialising it anew does that, and clipping does not."""
        if self.first is None or self.stepped is None:
            return False
        return not _distance(self.sample(), self.stepped) <= _distance(self.stepped, self.first) / 2

    def in_backward(self) -> None:
        self.passes += not self.is_stepping
        # The usual loop has one pass for each step, and pays nothing.
        if self.is_stepping or self.passes == 1:
            return
        previous, self.seen = self.seen, self.sample()
        if previous is None or not _distance(previous, self.seen):
            return
        self.changes += 1
        if self.changes == MANY_CHANGES and current().size > 1:
            if not _has_local_optimiser(self.parameter):
                raise Error(self.complaint())
            warnings.warn(f"dppsp: {self.complaint()}", stacklevel=2)

    def has_missed_steps(self) -> bool:
        return self.changes >= (FEW_CHANGES if self.stepped is None else MANY_CHANGES)

    def complaint(self) -> str:
        name = max(self.blocks, key=lambda block: block.number).name
        return (
            f"the ranks are training apart: on rank {current().rank}, the parameters of {name} "
            f"have changed between {self.changes + 1} backward passes, and dppsp has counted no "
            "step. Make each update within that optimiser's step(), and call decentralize for any "
            "other optimiser of them. To train on one rank's data alone, use a deep copy of the model"
        )


def _distance(one: Tensor, other: Tensor) -> float:
    return math.dist(one.tolist(), other.tolist()) if one.shape == other.shape else math.inf


def _has_local_optimiser(parameter: Tensor) -> bool:
    """Whether the script has given it to a plain optimiser too, perhaps to fine-tune on purpose."""
    found = [vars(thing) for thing in gc.get_objects() if issubclass(type(thing), Optimizer)]
    groups = [(one, group) for one in found for group in one.get("param_groups", [])]
    ours = {id(group) for one, group in groups if "_dppsp" in one}
    local = (group for _, group in groups if id(group) not in ours)
    return any(p is parameter for group in local for p in group["params"])


def add(block: Block) -> None:
    """Training changes nearly all parameters, so the first and the last stand for the rest."""
    filled = [p for p in block.parameters if p.numel()]
    trained = [p for p in filled if p.requires_grad] or filled
    for parameter in [*trained[:1], *trained[-1:]]:
        if id(parameter) not in _watches:
            _watches[id(parameter)] = Watch(parameter)
    for watch in among(block.ids):
        watch.blocks.add(block)


def among(ids: Container[int]) -> list[Watch]:
    """The watches on the parameters with these ids."""
    return [watch for key, watch in _watches.items() if key in ids]


def blocks() -> list[Block]:
    """The blocks of all living parameters, oldest first."""
    found = {block for watch in _watches.values() for block in watch.blocks}
    return sorted(found, key=lambda block: block.number)


def forget(block: Block) -> None:
    for watch in _watches.values():
        watch.blocks.discard(block)


def refuse_missed_steps(ids: Container[int]) -> None:
    for watch in among(ids):
        if watch.has_missed_steps() and current().size > 1:
            raise Error(watch.complaint())


def refuse_short_runs() -> None:
    """For the end of a script, if it was too short for `in_backward` to object."""
    short = (watch for watch in _watches.values() if watch.changes < MANY_CHANGES)
    suspects = (watch.parameter for watch in short if watch.has_missed_steps())
    refuse_missed_steps({id(p) for p in suspects if not _has_local_optimiser(p)})
