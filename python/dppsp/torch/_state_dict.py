"""Where the method's state lies in an optimiser's `state_dict`.

A plain optimiser and `torch.distributed.checkpoint` drop unknown keys, but keep all entries of a
group. So the first group holds the state too, in the one form that all of PyTorch's loaders pass
on whole: a tuple of tensors. It shares its vectors with the key.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from . import _dcp
from ._state import Saved

KEY = "dppsp"


def _packed(saved: Saved | None) -> tuple[Tensor, ...]:
    """The first tensor is JSON text, which refers to the others by their positions."""
    tensors: list[Tensor] = []

    def refer(tensor: Tensor) -> dict[str, int]:
        tensors.append(tensor)
        return {"tensor": len(tensors)}

    text = json.dumps(saved, default=refer).encode()
    return (torch.tensor(list(text), dtype=torch.uint8, device="cpu"), *tensors)


def _unpacked(packed: Sequence[Tensor]) -> Saved | None:
    def follow(entries: dict[str, Any]) -> object:
        return packed[entries["tensor"]] if "tensor" in entries else entries

    saved: Saved | None = json.loads(bytes(packed[0].tolist()), object_hook=follow)
    return saved


def put(state: dict[str, Any], saved: Saved | None) -> None:
    state[KEY] = saved
    if not _dcp.wants_plain_groups():
        state["param_groups"][0][KEY] = _packed(saved)


def take(state: dict[str, Any]) -> Saved | None:
    """Undoes `put` on a shallow copy, and leaves the original whole."""
    state["param_groups"] = [dict(group) for group in state["param_groups"]]
    in_groups = take_from_groups(state["param_groups"])
    return state.pop(KEY, None) or in_groups


def take_from_groups(groups: list[dict[str, Any]]) -> Saved | None:
    return _unpacked(groups[0].pop(KEY)) if KEY in groups[0] else None


def has_history(optimizer: Optimizer) -> bool:
    """Whether it has taken steps or loaded a state. Plain SGD shows only the second, and only in
    that a loaded group lists its parameters after its options."""
    was_loaded = 0 < len(optimizer.defaults) <= list(optimizer.param_groups[0]).index("params")
    states = (state for state in optimizer.state.values() if isinstance(state, dict) and state)
    return was_loaded or any(state.get("step", 1) for state in states)
