"""Hands the correction from earlier optimisers to a new one of the same parameters."""

from __future__ import annotations

from typing import Any

import torch

from . import _state, _watch
from ._block import Block
from ._buckets import on_any_rank


def inherit(block: Block) -> None:
    """Gives it a copy, since the earlier optimisers may still be in use."""
    earlier = [old for old in reversed(_watch.blocks()) if old.buckets and old.ids & block.ids]
    if not earlier:
        return
    if any(_state.place(old) != _state.place(block) for old in earlier):
        reason = "the graph, mode, link, weights or compression are not the earlier optimiser's"
        _state.warn_of_restart(block, reason, "leave them as they were")
    elif not restarts(block):
        for old in earlier:
            old.finish_if_sent()
        _state.load(block, _merged(earlier, block))
        block.is_inherited = True
    for old in earlier:
        if old.ids <= block.ids:
            _watch.forget(old)


def restarts(block: Block) -> bool:
    """Parameters that were set anew begin another run, which must owe nothing to the last."""
    watches = _watch.among(block.ids)
    with block.world._doing(f"handing the correction to {block.name}") as world:
        [was_reset] = on_any_rank([any(watch.was_reset() for watch in watches)], world)
    block.is_inherited = False
    if was_reset:
        block.restart()
        block.count, block.averaged_from, block.averages = 0, 0, {}
        for watch in watches:
            watch.first = None
        reason = "the parameters were set anew after an earlier optimiser's last step"
        _state.warn_of_restart(block, reason, "load that optimiser's state_dict() into the new one")
    return was_reset


def _merged(earlier: list[Block], block: Block) -> _state.Saved:
    """Each parameter gets its part from the first of `earlier` that has trained it."""
    wanted = {id(parameter): index for index, parameter in enumerate(block.parameters)}
    buckets: list[dict[str, Any]] = []
    averages = {}
    for old in earlier:
        for members, bucket in old.buckets:
            pairs = enumerate(zip(bucket.parameters, bucket.scratch))
            fitting = [(k, id(p)) for k, (p, slot) in pairs if p.shape == slot.shape]
            kept = {k: wanted.pop(key) for k, key in fitting if key in wanted}
            if not kept:
                continue
            lengths = [slot.numel() for slot in bucket.scratch]
            vectors = _state.for_alpha(
                bucket.state, lengths, old.settings.alpha, block.settings.alpha
            )
            vectors.pop("outbox", None)
            # Elastic mode's clock is for the whole bucket.
            for name in vectors.keys() - {"standing"}:
                width = len(vectors[name]) // len(lengths)
                pieces = vectors[name].split(width if name in _state.BY_TENSOR else lengths)
                vectors[name] = torch.cat([pieces[k] for k in kept])
            buckets.append({"members": list(kept.values()), **vectors})
            for k in (k for k in kept if members[k] in old.averages):
                averages[kept[k]] = old.averages[members[k]]
    own = _state.save(block) or {}
    taken = {"count": earlier[0].count, "turns": earlier[0].turns}
    is_latest = any(old.number == Block.latest for old in earlier)
    return {**own, **taken, "is_latest": is_latest, "buckets": buckets, "averages": averages}
