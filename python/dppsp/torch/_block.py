"""One optimiser's part of the method: its parameters' rounds, and their state."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from .._library import core
from .._world import World
from ._buckets import Bucket, batches, flat, take_from_first

# The iterates that enter the time average in one window. Neighbouring ones hardly differ.
TAKEN_PER_WINDOW = 25


@dataclass(frozen=True)
class Settings:
    alpha: float
    steps: int
    constraint: dict[str, Any] | None
    compression: str
    average_steps: int | None

    @property
    def config(self) -> dict[str, Any]:
        solver = {"compression": self.compression}
        return {"solver": solver, "constraints": {"x": self.constraint}}


def is_trained(parameter: Tensor) -> bool:
    return parameter.requires_grad or parameter.grad is not None


class Block:
    """A parameter joins a bucket at the first step in which it is not frozen."""

    def __init__(
        self, optimizer: torch.optim.Optimizer, settings: Settings, world: World, name: str
    ) -> None:
        self.optimizer, self.settings, self.world, self.name = optimizer, settings, world, name
        entries = sum(parameter.numel() for parameter in self.parameters())
        self.constraint = core.Constraint(settings.config, entries)
        self.count = 0
        self.averages: dict[int, Tensor] = {}
        self.restart()

    def restart(self) -> None:
        """Forgets s, so that the next step starts again from rank 0's parameters."""
        self.buckets: list[tuple[list[int], Bucket]] = []
        self.graph = self.world._graph_checksum

    def parameters(self) -> list[Tensor]:
        return [p for group in self.optimizer.param_groups for p in group["params"]]

    def admit(self) -> None:
        """Puts parameters that have begun to train into buckets."""
        if self.graph != self.world._graph_checksum:
            self.restart()
        parameters = self.parameters()
        known = {index for members, _ in self.buckets for index in members}
        new = [
            i for i, p in enumerate(parameters) if i not in known and is_trained(p) and p.numel()
        ]
        if not new:
            return
        digest = zlib.crc32(str([(index, parameters[index].shape) for index in new]).encode())
        activity = f"starting to train {len(new)} parameters (list {digest:08x}) of {self.name}"
        with self.world._doing(activity) as world:
            take_from_first([parameters[index] for index in new], world)
            self.make_buckets(batches(parameters, new), world)

    def make_buckets(self, layout: list[list[int]], world: core.World) -> None:
        parameters = self.parameters()
        for members in layout:
            bucket = Bucket([parameters[index] for index in members], self.settings.config, world)
            self.buckets.append((members, bucket))

    def finish_step(self) -> None:
        self.count += 1
        self.project()
        self.track()
        if self.count % self.settings.steps == 0:
            activity = f"exchanging after step {self.count} of {self.name}"
            with self.world._doing(activity, may_be_late=True) as world:
                for _, bucket in self.buckets:
                    bucket.exchange(world)
            # Mixing compressed copies can leave the feasible set.
            if self.settings.compression != "none":
                self.project()

    def project(self) -> None:
        if self.settings.constraint is None:
            return
        trained = [p for _, bucket in self.buckets for p in bucket.parameters if is_trained(p)]
        limits = self.constraint.limits()
        if limits is not None:
            for parameter in trained:
                parameter.data.clamp_(*limits)
        elif trained:
            with flat(trained, torch.float64) as z:
                self.constraint.project(z)

    def track(self) -> None:
        """The plain mean for the first window, and then an exponential average at that pace."""
        window = self.settings.average_steps
        if window is None:
            return
        stride = max(1, window // TAKEN_PER_WINDOW)
        if (self.count - 1) % stride:
            return
        rate = stride / min(self.count - 1 + stride, window)
        for members, bucket in self.buckets:
            for index, parameter in zip(members, bucket.parameters):
                value = parameter.detach().to(bucket.state["r"].dtype)
                if index in self.averages:
                    self.averages[index].lerp_(value, rate)
                else:
                    self.averages[index] = value.clone()
