"""What other libraries put around optimisers and models."""

from __future__ import annotations

import gc

from torch import distributed
from torch.nn.parallel import DistributedDataParallel
from torch.optim import Optimizer

from .._errors import Error
from ._block import Block


def unwrapped(optimizer: Optimizer) -> Optimizer:
    """Accelerate, Lightning and Opacus hand out stand-ins, which pass the step on to the optimiser
    that they hold. A stand-in has no hooks of its own."""
    fields = getattr(optimizer, "__dict__", {})
    for name in ("optimizer", "original_optimizer", "_optimizer"):
        if isinstance(fields.get(name), Optimizer) and "param_groups" not in fields:
            return unwrapped(fields[name])
    return optimizer


def refuse_ddp(block: Block) -> None:
    """A framework wraps the model out of the script's sight, so the instances are searched for."""
    if not (distributed.is_available() and distributed.is_initialized()):
        return
    kinds = [DistributedDataParallel]
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    for thing in gc.get_referrers(*kinds):
        if not issubclass(type(thing), DistributedDataParallel) or "reducer" not in vars(thing):
            continue
        is_averaged = any(id(p) in block.ids for p in thing.parameters() if p.requires_grad)
        if is_averaged and thing.process_group.size() > 1:
            raise Error(
                f"DistributedDataParallel also averages the gradients of {block.name}, and a "
                "framework that adds it also splits each rank's data again. Take DDP away. Under "
                "Lightning, use DppspStrategy. For Accelerate or the Hugging Face Trainer, call "
                "dppsp.init(hide_launcher=True) before you import them"
            )
