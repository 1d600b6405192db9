"""Recognises calls from `torch.distributed.checkpoint`, which only the stack gives away."""

from __future__ import annotations

import traceback
from types import FrameType

from torch.optim import Optimizer

MODULE = "torch.distributed.checkpoint.state_dict"


def _frames() -> list[FrameType]:
    frames = (frame for frame, _ in traceback.walk_stack(None))
    return [frame for frame in frames if frame.f_globals.get("__name__") == MODULE]


def is_priming(optimizer: Optimizer) -> bool:
    """Whether this is its step at a rate of zero, which only makes the optimiser's state."""
    rate = optimizer.param_groups[0].get("lr", 0)
    return not (isinstance(rate, float) and rate) and bool(_frames())


def wants_plain_groups() -> bool:
    """Whether it would store a group's entries once for each parameter, or mix them into a state
    that it is loading."""
    return any(
        frame.f_code.co_name == "_load_optim_state_dict"
        or getattr(frame.f_locals.get("info"), "flatten_optimizer_state_dict", False)
        for frame in _frames()
    )
