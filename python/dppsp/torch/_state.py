"""The method's state, as it travels in an optimiser's `state_dict`."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from .._errors import Error
from ._block import Block

KEY = "dppsp"
FORMAT = 1


def _place(block: Block) -> dict[str, object]:
    """What must be as it was for s to be of use."""
    return {
        "rank": block.world.rank,
        "nodes": block.world.size,
        "graph": block.graph,
        "compression": block.settings.compression,
        **({"mode": "elastic"} if block.world._is_elastic else {}),
    }


def save(block: Block) -> dict[str, Any]:
    """Like the rest of a `state_dict`, its tensors are not copies."""
    return {
        "format": FORMAT,
        "place": _place(block),
        "count": block.count,
        "buckets": [{"members": list(members), **b.state} for members, b in block.buckets],
        "averages": dict(block.averages),
    }


def load(block: Block, saved: dict[str, Any] | None) -> None:
    """The corrections must sum to zero, so either every rank gets its own back or none does."""
    if saved is not None and saved["format"] > FORMAT:
        raise Error(f"this state has dppsp's format {saved['format']}; upgrade dppsp to load it")
    count = 0 if saved is None else saved["count"]
    block.restart()
    strangers = np.array([float(saved is None or saved["place"] != _place(block))])
    with block.world._doing(f"loading the state of {block.name}") as world:
        # An elastic rank that was lost has an older file, and catches up.
        if not block.world._is_elastic:
            world.agree(f"checkpoints of {block.name}", {"the count of steps": str(count)})
        world.mean(strangers, False)
        if saved is not None and not strangers[0]:
            _restore(block, saved, world)
    block.count = count
    parameters = block.parameters()
    averages = {} if saved is None or not block.settings.average_steps else saved["averages"]
    block.averages = {i: value.to(parameters[i].device, copy=True) for i, value in averages.items()}
    if strangers[0] and count and block.world.rank == 0:
        warnings.warn(
            f"dppsp: not every rank has loaded its own state of {block.name} from a like job, so "
            "the correction restarts at zero and all go on from rank 0's parameters. That is "
            "sound, but for the same bits as an unbroken run, save and load a file for each rank",
            stacklevel=4,
        )


def _restore(block: Block, saved: dict[str, Any], world: Any) -> None:
    parameters = block.parameters()
    for vectors in saved["buckets"]:
        sizes = [parameters[i].numel() for i in vectors["members"] if i < len(parameters)]
        if sum(sizes) != vectors["r"].numel():
            raise Error(f"the state is of other parameters than {block.name} has; load its own")
    block.make_buckets([list(vectors["members"]) for vectors in saved["buckets"]], world)
    for (_, bucket), vectors in zip(block.buckets, saved["buckets"]):
        for name, vector in bucket.state.items():
            vector.copy_(vectors[name])
        bucket.place_centres()
