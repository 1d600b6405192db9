"""Tensors as the flat arrays in host memory that the core works on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._library import core

# A tensor of this many entries travels alone, and with no copy. Smaller ones share a message.
ALONE = 1 << 18


def working_dtype(tensor: Tensor) -> torch.dtype:
    return torch.float64 if tensor.dtype == torch.float64 else torch.float32


def is_plain(tensor: Tensor) -> bool:
    """Whether its memory is already such an array."""
    return bool(tensor.is_cpu and tensor.dtype == working_dtype(tensor) and tensor.is_contiguous())


def batches(tensors: Sequence[Tensor], chosen: Iterable[int]) -> list[list[int]]:
    """Sorts the `chosen` positions of `tensors` into those that travel together."""
    found: list[list[int]] = []
    filling: dict[torch.dtype, tuple[list[int], int]] = {}
    for index in chosen:
        dtype, size = working_dtype(tensors[index]), tensors[index].numel()
        members, entries = filling.get(dtype, ([], 0))
        if size >= ALONE or entries >= ALONE:
            members, entries = [], 0
        if not members:
            found.append(members)
        members.append(index)
        if size < ALONE:
            filling[dtype] = members, entries + size
    return found


def parts(whole: Tensor, tensors: Sequence[Tensor]) -> list[Tensor]:
    """Views of a flat tensor, shaped as `tensors`."""
    pieces = whole.split([tensor.numel() for tensor in tensors])  # type: ignore[no-untyped-call,unused-ignore]
    return [piece.view(tensor.shape) for piece, tensor in zip(pieces, tensors)]


def assign(tensor: Tensor, value: Tensor) -> None:
    """A copy that autograd does not see, and that an expanded tensor can take too."""
    target = tensor.data
    for axis, (size, stride) in enumerate(zip(target.shape, target.stride())):
        if size > 1 and not stride:
            target, value = target.narrow(axis, 0, 1), value.narrow(axis, 0, 1)
    target.copy_(value)


@contextmanager
def flat(tensors: Sequence[Tensor], dtype: torch.dtype | None = None) -> Iterator[NDArray[Any]]:
    """The tensors' entries in one array. What is written to it goes back into them."""
    dtype = dtype or working_dtype(tensors[0])
    if len(tensors) == 1 and is_plain(tensors[0]) and tensors[0].dtype == dtype:
        yield tensors[0].detach().view(-1).numpy()
        return
    whole = torch.empty(sum(tensor.numel() for tensor in tensors), dtype=dtype, device="cpu")
    pairs = list(zip(parts(whole, tensors), (tensor.data for tensor in tensors)))
    for part, tensor in pairs:
        part.copy_(tensor)
    yield whole.numpy()
    for part, tensor in pairs:
        assign(tensor, part)


def take_from_first(tensors: Sequence[Tensor], world: core.World) -> None:
    """Gives the tensors rank 0's values."""
    for batch in batches(tensors, range(len(tensors))):
        with flat([tensors[index] for index in batch]) as values:
            world.take_from_first(values)


def on_any_rank(flags: Sequence[object], world: core.World) -> list[bool]:
    """For each flag, whether some rank has it set."""
    shares = np.array([float(bool(flag)) for flag in flags])
    world.mean(shares, False)
    return [bool(share) for share in shares]


class Bucket:
    """Parameters that travel in one message, with their correction s and their centre r."""

    def __init__(
        self,
        parameters: list[Tensor],
        config: object,
        alpha: float | None,
        weights: Sequence[float],
        world: core.World,
    ) -> None:
        """Without an `alpha`, each parameter has one that follows the optimiser. Without the
        ranks' `weights`, all count equally."""
        self.parameters, self.given_alpha = parameters, alpha
        lengths = [parameter.numel() for parameter in parameters] if alpha is None else None
        with flat(parameters) as start:
            self.core = core.Bucket(world, config, start, lengths, list(weights))
        self.state = {name: torch.from_numpy(v) for name, v in self.core.vectors().items()}
        # The inbox is free between exchanges, so it holds the gradients with the proximal term.
        self.scratch = parts(self.state.pop("scratch"), parameters)
        self.begin_round()

    def begin_round(self) -> None:
        """Puts r beside the parameters, which copies it only if they are not on the host. An α of
        zero stands for no proximal term."""
        centres = parts(self.state["r"], self.parameters)
        self.centres = [centre.to(p.device) for centre, p in zip(centres, self.parameters)]
        self.disagreement, given = self.core.disagreement(), self.given_alpha
        self.alphas = self.state["alpha"].tolist() if given is None else [given] * len(centres)

    def start(self, world: core.World) -> bool:
        """Sends the parameters ahead, and returns true, unless one is not finite."""
        with flat(self.parameters) as z:
            if core.first_not_finite(z) is not None:
                return False
            self.core.start(world, z)
        return True

    def finish(self, world: core.World) -> bool:
        """Sends them if they have not been sent, and mixes, on the same condition."""
        with flat(self.parameters) as z:
            if core.first_not_finite(z) is not None:
                return False
            self.core.step(world, z)
        self.begin_round()
        return True
