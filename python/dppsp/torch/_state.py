"""The method's state, as it is saved and loaded."""

from __future__ import annotations

import warnings
from typing import Any

import torch

from .._errors import Error
from .._library import core
from ._block import TURNS_OF_A_GAME, Block
from ._buckets import on_any_rank

# Format 1 has no alpha, and holds the buckets in a list and the averages in a dictionary.
# Format 2 has no automatic alpha and no open exchange.
FORMAT = 3
# The vectors of a bucket that do not have a number for each entry, but equally many for each tensor.
BY_TENSOR = ("alpha", "next_alpha", "momentum_share", "steadiness")

Saved = dict[str, Any]


def place(block: Block) -> dict[str, object]:
    """What must be as it was for s to be of use."""
    return {
        "rank": block.world.rank,
        "nodes": block.world.size,
        "graph": block.graph,
        "compression": block.compression,
        **({"overlap": True} if block.overlap else {}),
        **({"weights": str(block.weights)} if block.weights else {}),
        **({"mode": "elastic"} if block.world._is_elastic else {}),
    }


def save(block: Block) -> Saved | None:
    """Like the rest of a `state_dict`, its tensors are not copies."""
    if not block.number:
        return block.pending
    return {
        "format": FORMAT,
        "place": place(block),
        "alpha": block.settings.given_alpha or "auto",
        "count": block.count,
        "turns": min(block.turns, TURNS_OF_A_GAME + 1),
        "is_latest": Block.latest == block.number,
        "peak_rates": tuple(block.peak_rates),
        "is_sent": block.is_sent,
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
        lacks_unit = alpha is None and block.settings.given_alpha is None
        if saved is not None and not (is_strange or lacks_unit):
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
    elif lacks_unit and count:
        reason = "the loaded state is from before dppsp stored its alpha"
        warn_of_restart(block, reason, "give decentralize the alpha that it had")


def for_alpha(
    vectors: dict[str, Any], lengths: list[int], old: float | str, new: float | str
) -> dict[str, Any]:
    """A bucket's vectors for another α. The correction stands for −α times the node's own gradient,
    and is stored over α if that is automatic. The mixed point r + s stays where it was."""
    if old == new:
        return dict(vectors)
    old_unit, new_unit = (1.0 if isinstance(alpha, str) else alpha for alpha in (old, new))
    scaled = dict(vectors)
    if "auto" in (old, new):
        # These differ in form, and a new bucket's own are valid.
        copies = ("public", "their_public", "difference", "outbox")
        scaled = {name: v for name, v in vectors.items() if name.split(".")[0] not in copies}
    if new == "auto":
        scaled["alpha"] = scaled["next_alpha"] = torch.full([len(lengths)], old_unit)
    for name in (name for name in vectors if name.split(".")[0] in ("s", "edge_s")):
        s = vectors[name]
        scaled[name] = s * (new_unit / old_unit)
        if old == "auto":
            s = s * vectors["alpha"].repeat_interleave(torch.tensor(lengths))
        if new != "auto":
            scaled["r"] = scaled["r"] + (s - scaled[name])
    return scaled


def _restore(block: Block, saved: Saved, world: core.World) -> None:
    parameters, alpha = block.parameters, block.settings.given_alpha or "auto"
    for vectors in saved["buckets"]:
        sizes = [parameters[i].numel() for i in vectors["members"] if i < len(parameters)]
        if sum(sizes) != vectors["r"].numel():
            raise Error(f"the state is of other parameters than {block.name} has; load its own")
    block.make_buckets([list(vectors["members"]) for vectors in saved["buckets"]], world)
    block.turns, block.peak_rates = saved.get("turns", 0), list(saved.get("peak_rates", ()))
    if saved.get("is_latest"):
        Block.latest = block.number
    for (_, bucket), vectors in zip(block.buckets, saved["buckets"]):
        lengths = [parameter.numel() for parameter in bucket.parameters]
        scaled = for_alpha(vectors, lengths, saved.get("alpha", alpha), alpha)
        for name in bucket.state.keys() & scaled.keys():
            bucket.state[name].copy_(scaled[name])
        bucket.begin_round()
        block.is_sent = saved.get("is_sent", False) and "outbox" in scaled
        if block.is_sent:
            bucket.core.start_again(world)
