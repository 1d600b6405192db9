"""The method's state, as it is saved and loaded."""

from __future__ import annotations

import warnings
from typing import Any

from torch import Tensor

from .._errors import Error
from .._library import core
from ._block import Block
from ._buckets import on_any_rank

# Format 1 has no alpha, and holds the buckets in a list and the averages in a dictionary.
FORMAT = 2

Saved = dict[str, Any]


def place(block: Block) -> dict[str, object]:
    """What must be as it was for s to be of use."""
    return {
        "rank": block.world.rank,
        "nodes": block.world.size,
        "graph": block.graph,
        "compression": block.settings.compression,
        **({"mode": "elastic"} if block.world._is_elastic else {}),
    }


def save(block: Block) -> Saved | None:
    """Like the rest of a `state_dict`, its tensors are not copies."""
    if not block.number:
        return block.pending
    return {
        "format": FORMAT,
        "place": place(block),
        "alpha": float(block.settings.alpha),
        "count": block.count,
        # `torch.distributed.checkpoint` loads a tuple whole, even in place of an empty one.
        "buckets": tuple({"members": list(members), **b.state} for members, b in block.buckets),
        "averages": tuple(block.averages.items()),
    }


def warn_of_restart(block: Block, reason: str, remedy: str) -> None:
    if block.world.size > 1 and block.world.is_first:
        warnings.warn(
            f"dppsp: {reason}, so the correction of {block.name} restarts at zero and all ranks go "
            f"on from rank 0's parameters. That costs some progress; to keep it, {remedy}",
            stacklevel=2,
        )


def load(block: Block, saved: Saved | None) -> None:
    """The corrections must sum to zero, so either every rank gets its own back or none does."""
    if saved is not None and saved["format"] > FORMAT:
        raise Error(f"this state has dppsp's format {saved['format']}; upgrade dppsp to load it")
    if not block.number:
        block.pending = saved
        return
    count, alpha = (0, None) if saved is None else (saved["count"], saved.get("alpha"))
    block.restart()
    with block.world._doing(f"loading the state of {block.name}") as world:
        # An elastic rank that was lost has an older file, and catches up.
        if not block.world._is_elastic:
            facts = {"the count of steps": str(count), "the value of alpha": str(alpha)}
            world.agree(f"checkpoints of {block.name}", facts)
        [is_strange] = on_any_rank([saved is None or saved["place"] != place(block)], world)
        if saved is not None and not is_strange:
            _restore(block, saved, world)
    block.count, block.averaged_from = count, 0
    averages = dict(saved["averages"]) if saved and block.settings.average_steps else {}
    block.averages = {i: v.to(block.parameters[i].device, copy=True) for i, v in averages.items()}
    if saved is None:
        remedy = "load all that the decentralised optimiser's state_dict() gave, unflattened"
        warn_of_restart(block, "the loaded state holds nothing of dppsp's", remedy)
    elif is_strange and count:
        reason = "not every rank has loaded its own state from a like job"
        warn_of_restart(block, reason, "save and load a file for each rank")


def for_alpha(vectors: dict[str, Any], old: float, new: float) -> dict[str, Any]:
    """s stands for −α times the node's own gradient, so it scales with α. The mixed point r + s
    stays where it was."""
    scaled = dict(vectors)
    for name in (name for name in vectors if old != new and name.split(".")[0] in ("s", "edge_s")):
        s: Tensor = vectors[name]
        scaled[name] = s * (new / old)
        scaled["r"] = scaled["r"] + (s - scaled[name])
    return scaled


def _restore(block: Block, saved: Saved, world: core.World) -> None:
    parameters, alpha = block.parameters, float(block.settings.alpha)
    for vectors in saved["buckets"]:
        sizes = [parameters[i].numel() for i in vectors["members"] if i < len(parameters)]
        if sum(sizes) != vectors["r"].numel():
            raise Error(f"the state is of other parameters than {block.name} has; load its own")
    block.make_buckets([list(vectors["members"]) for vectors in saved["buckets"]], world)
    for (_, bucket), vectors in zip(block.buckets, saved["buckets"]):
        scaled = for_alpha(vectors, saved.get("alpha", alpha), alpha)
        for name, vector in bucket.state.items():
            vector.copy_(scaled[name])
        bucket.place_centres()
