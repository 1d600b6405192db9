"""One optimiser's part of the method: its parameters' rounds, and their state."""

from __future__ import annotations

import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import torch
from torch import Tensor
from torch.optim import Optimizer

from .._errors import Error
from .._library import core
from .._world import World, current
from . import _gains, _watch
from ._buckets import Bucket, batches, flat, take_from_first

KEPT_SAMPLES = 1000
# The most that the core plans a round for.
MOST_STEPS = 10**6
ROUNDS_AFTER_LOSS = 10
ROUNDS_TO_JUDGE_LINK = 10
# An optimiser that has given way to another so often is taken for a player in a game.
TURNS_OF_A_GAME = 3


@dataclass(frozen=True)
class Settings:
    alpha: float | Literal["auto"]
    steps: int
    constraint: dict[str, Any] | None
    compression: str
    average_steps: int | None
    weight: float | None = None

    @property
    def given_alpha(self) -> float | None:
        return None if isinstance(self.alpha, str) else float(self.alpha)

    @property
    def config(self) -> dict[str, Any]:
        solver = {"compression": self.compression, "inner": {"steps": min(self.steps, MOST_STEPS)}}
        return {"solver": solver, "constraints": {"x": self.constraint}}


def is_trained(parameter: Tensor) -> bool:
    return parameter.requires_grad or parameter.grad is not None


def parameters_of(optimizer: Optimizer) -> list[Tensor]:
    return [p for group in optimizer.param_groups for p in group["params"]]


def not_finite(tensor: str, rank: int, when: str) -> Error:
    return Error(
        f"{tensor} holds a NaN or an infinity on rank {rank}{when}. It was not sent to the other "
        "ranks. Check that rank's data and loss; if they are finite, lower the learning rate"
    )


class Block:
    """A parameter joins a bucket at the first step in which it is not frozen."""

    # The number of the block that took the latest step.
    latest: ClassVar[int] = 0

    def __init__(self, optimizer: Optimizer, settings: Settings) -> None:
        self.settings, self.kind = settings, type(optimizer).__name__
        # From 1, once the ranks have started it together.
        self.number = 0
        # The state that a copied optimiser will start from.
        self.pending: dict[str, Any] | None = None
        # Whether its state is an earlier optimiser's, and it has yet to take a step.
        self.is_inherited = False
        # Whether it has taken a step in this process.
        self.has_stepped = False
        # The names in the user's module, by the ids of the parameters.
        self.names: dict[int, str] = {}
        # Each rank's, unless they are all the same.
        self.weights: tuple[float, ...] = ()
        self.count = 0
        # The steps and rounds that the job had done before this block's first.
        self.earlier = 0, 0
        # How often it has stepped after another block, and its groups' highest learning rates.
        self.turns = 0
        self.peak_rates: list[float] = []
        # The compression in use, the steps by which it sends ahead, and whether it has.
        self.compression, self.overlap, self.is_sent = settings.compression, 0, False
        self.averages: dict[int, Tensor] = {}
        # The step after which the averages began, and how many ranks were lost by then.
        self.averaged_from = self.losses = 0
        self.buckets: list[tuple[list[int], Bucket]] = []
        self.graph: int | None = None
        self.link_mbps: object = None
        # The watches' samples after each step since the last exchange, to date a NaN.
        self.samples: deque[tuple[int, list[Tensor]]] = deque(maxlen=KEPT_SAMPLES)
        self.follow(optimizer)

    @property
    def world(self) -> World:
        return current()

    @property
    def name(self) -> str:
        return f"optimiser {self.number} ({self.kind})" if self.number else f"a copied {self.kind}"

    def follow(self, optimizer: Optimizer) -> None:
        """A block outlives its optimiser, so it keeps the parameters and not the optimiser."""
        self.parameters = parameters_of(optimizer)
        self.ids = set(map(id, self.parameters))

    def start(self, number: int) -> None:
        entries = sum(parameter.numel() for parameter in self.parameters)
        self.constraint = core.Constraint(self.settings.config, entries)
        self.number = number
        self.restart()

    def restart(self) -> None:
        """Forgets s, so that the next step starts again from rank 0's parameters."""
        self.buckets, self.is_inherited, self.is_sent = [], False, False
        self.samples.clear()
        self.graph, self.link_mbps = self.world._graph_checksum, self.world._link_mbps
        self.compression, self.overlap = self.world._core.sending(self.settings.config)

    def describe(self, parameter: Tensor) -> str:
        if id(parameter) in self.names:
            return f"`{self.names[id(parameter)]}` of {self.name}"
        places = (f" {index}" for index, p in enumerate(self.parameters) if p is parameter)
        return f"parameter{next(places, '')} of {self.name}, with shape {list(parameter.shape)},"

    def outside_buckets(self) -> list[int]:
        inside = {id(p) for _, bucket in self.buckets for p in bucket.parameters}
        return [index for index, p in enumerate(self.parameters) if id(p) not in inside]

    def admit(self) -> None:
        """Puts parameters that have begun to train into buckets."""
        if (self.graph, self.link_mbps) != (self.world._graph_checksum, self.world._link_mbps):
            self.restart()
        parameters, outside = self.parameters, self.outside_buckets()
        self.refuse_replaced(set(outside))
        new = [i for i in outside if is_trained(parameters[i]) and parameters[i].numel()]
        if not new:
            return
        self.finish_if_sent()
        digest = zlib.crc32(str([(index, parameters[index].shape) for index in new]).encode())
        activity = f"starting to train {len(new)} parameters (list {digest:08x}) of {self.name}"
        with self.world._doing(activity) as world:
            take_from_first([parameters[index] for index in new], world)
            self.make_buckets(batches(parameters, new), world)

    def refuse_replaced(self, outside: set[int]) -> None:
        for members, bucket in self.buckets:
            for index, parameter, slot in zip(members, bucket.parameters, bucket.scratch):
                if index in outside or parameter.shape != slot.shape:
                    raise Error(
                        f"parameter {index} of {self.name} has been replaced or resized; make a new "
                        "optimiser for the new parameters, and call decentralize for it"
                    )

    def make_buckets(self, layout: list[list[int]], world: core.World) -> None:
        for members in layout:
            parameters = [self.parameters[index] for index in members]
            config, alpha = self.settings.config, self.settings.given_alpha
            bucket = Bucket(parameters, config, alpha, self.weights, world)
            self.buckets.append((members, bucket))
        _watch.add(self)

    def finish_step(self, optimizer: Optimizer) -> None:
        self.count += 1
        self.turns += Block.latest != self.number
        Block.latest = self.number
        self.project()
        self.track()
        steps_left = -self.count % self.settings.steps
        # Values that are even one step old make a GAN much worse.
        sends_early = 0 < steps_left == self.overlap and not self.is_in_game(optimizer)
        if not self.is_sent and (sends_early or not steps_left):
            self.follow_steps(optimizer)
        if not steps_left:
            self.exchange()
        elif self.is_sent:
            self.world._core.move_messages()
        elif sends_early:
            self.with_all_buckets(f"sending after step {self.count}", Bucket.start)
            self.is_sent = True
        rounds, place = divmod(self.count, self.settings.steps)
        self.world._monitor.note_step(self.earlier[0] + self.count, self.earlier[1] + rounds, place)

    def is_in_game(self, optimizer: Optimizer) -> bool:
        has_both_sides = len({bool(group.get("maximize")) for group in optimizer.param_groups}) > 1
        return has_both_sides or self.turns > TURNS_OF_A_GAME

    def follow_steps(self, optimizer: Optimizer) -> None:
        """Gives the buckets what they choose the next α from."""
        if self.settings.given_alpha is not None:
            return
        gains = dict(_gains.of_parameters(optimizer, self.peak_rates))
        is_game = self.is_in_game(optimizer)
        for _, bucket in self.buckets:
            bucket.core.follow(self.world._core, [gains[id(p)] for p in bucket.parameters], is_game)

    def finish_if_sent(self) -> None:
        """Ends an open exchange early, so that the buckets may change."""
        if self.is_sent:
            self.exchange()

    def exchange(self) -> None:
        self.with_all_buckets(f"exchanging after step {self.count}", Bucket.finish)
        self.is_sent = False
        self.samples.clear()
        # Momentum and older or compressed copies can leave the feasible set.
        if self.compression != "none" or self.overlap or self.settings.given_alpha is None:
            self.project()
        is_due = self.count >= ROUNDS_TO_JUDGE_LINK * self.settings.steps
        if is_due and not (self.world._has_judged_link or self.world._is_elastic):
            self.world._has_judged_link = True
            self.world._core.warn_of_slow_link()

    def with_all_buckets(self, activity: str, work: Callable[[Bucket, core.World], bool]) -> None:
        with self.world._doing(f"{activity} of {self.name}", may_be_late=True) as world:
            for _, bucket in self.buckets:
                if not work(bucket, world):
                    broken = next(p for p in bucket.parameters if not p.isfinite().all())
                    raise self.not_finite(self.describe(broken))

    def not_finite(self, tensor: str) -> Error:
        broken = (step for step, one in self.samples if not all(s.isfinite().all() for s in one))
        when = f", first seen after step {next(broken, self.count)}"
        return not_finite(tensor, self.world.rank, when)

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
        if len(self.world.lost) > self.losses:
            # The iterates so far hold the lost ranks' data, and so do those of the next rounds.
            self.averaged_from = self.count + ROUNDS_AFTER_LOSS * self.settings.steps
            self.averages, self.losses = {}, len(self.world.lost)
        count = self.count - self.averaged_from
        rate = core.average_share(window, count) if count > 0 else None
        if rate is None:
            return
        for members, bucket in self.buckets:
            for index, parameter in zip(members, bucket.parameters):
                value = parameter.detach().to(bucket.state["r"].dtype)
                if index in self.averages:
                    self.averages[index].lerp_(value, rate)
                else:
                    self.averages[index] = value.clone()
