"""Brings the ranks to a common start, or to where they left off."""

from __future__ import annotations

import itertools

from torch import Tensor, nn

from . import _figures, _frameworks, _modules, _state, _succession, _watch
from ._block import Block
from ._buckets import on_any_rank, take_from_first

_numbers = itertools.count(1)


def start(block: Block, module: nn.Module | None = None, *, has_history: bool = False) -> None:
    """All ranks call it together. With `has_history`, the optimiser is not fresh."""
    others = {} if module is None else _outside_optimisers(module, block)
    settings = {**vars(block.settings), "alpha": block.settings.given_alpha or "auto"}
    settings["weight"] = "not given" if block.settings.weight is None else "given"
    facts = {key: str(value) for key, value in settings.items()}
    facts["a count of the parameters"] = str(len(block.parameters))
    facts.update(_modules.facts({f"parameter {i}": p for i, p in enumerate(block.parameters)}))
    facts.update(_modules.facts({f"the module's `{name}`": t for name, t in others.items()}))
    saved = block.pending
    with block.world._doing("in decentralize") as world:
        world.agree("models or optimisers", facts)
        lacks_state, is_used = on_any_rank([saved is None, saved or has_history], world)
    block.weights = _weights(block)
    block.start(next(_numbers))
    block.pending = None
    if lacks_state:
        _succession.inherit(block)
    else:
        _state.load(block, saved)
    if lacks_state and is_used and not block.buckets:
        reason = "the optimiser has been used or loaded, but some rank's holds nothing of dppsp's"
        _state.warn_of_restart(block, reason, "load the state on all ranks, after decentralize")

    with block.world._doing(f"starting {block.name} from rank 0's values") as world:
        take_from_first([block.parameters[index] for index in block.outside_buckets()], world)
        if module is not None:
            block.names = {id(p): name for name, p in module.named_parameters()}
            own = _modules.evolving(module) if block.buckets else set()
            _modules.share({name: t for name, t in others.items() if name not in own}, world)
    monitor, rounds = block.world._monitor, block.count // block.settings.steps
    monitor.optimisers = _figures
    block.earlier = max(0, monitor.steps - block.count), max(0, monitor.round - rounds)
    block.world._last_checks.add(_watch.refuse_short_runs)


def prepare_step(block: Block) -> None:
    if not block.number:
        start(block)
    elif block.is_inherited:
        # A script may also set its weights anew after `decentralize`.
        _succession.restarts(block)
    if not block.has_stepped:
        _frameworks.refuse_ddp(block)
        block.has_stepped = True
    block.admit()


def _weights(block: Block) -> tuple[float, ...]:
    if block.settings.weight is None:
        return ()
    world = block.world
    given = dict(world._gather((world.rank, block.settings.weight), "in decentralize"))
    # A lost rank's weight has no effect.
    weights = tuple(given.get(rank, max(given.values())) for rank in range(world.size))
    return weights if len(set(weights)) > 1 else ()


def _outside_optimisers(module: nn.Module, block: Block) -> dict[str, Tensor]:
    held = block.ids.union(*(other.ids for other in _watch.blocks()))
    return {name: t for name, t in _modules.tensors(module).items() if id(t) not in held}
