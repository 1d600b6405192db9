"""Times PyTorch's fastest forms of a run's inner step: python step.py RUN_DIR.

The step is what dppsp does: draw a batch, find both players' gradients with their conditions and
the penalty, add the proximal term, take the automatic step and clamp to the box. It prints a line of
JSON when it is ready, and one with new timings for each line that it reads.
"""

import json
import resource
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import torch
from networks import Table, configuration, discriminator_input, players
from recipe import PENALTY_EVERY, Update, loss, penalty
from runs import CLASSES, IMAGE
from torch import Tensor, nn

Network = Callable[[Tensor, Tensor], Tensor]
# How long a form is timed for.
SECONDS = 1.5
PULL = 0.01


class Trainer:
    def __init__(self, config: Table) -> None:
        problem = config["problem"]
        self.batch: int = config["data"]["batch"]
        self.noise: int = problem["noise"]
        self.gamma: float = problem["penalty"]
        self.is_bf16: bool = problem["precision"] == "bf16"
        shape = discriminator_input(problem, IMAGE)
        self.images = torch.randint(256, (60_000, *shape), dtype=torch.uint8)
        self.labels, self.steps = torch.randint(CLASSES, (60_000,)), 0
        self.players = players(problem, IMAGE, CLASSES)
        self.generator: Network = self.players["generator"]
        self.discriminator: Network = self.players["discriminator"]
        self.parameters = list(self.players.parameters())
        self.update: Callable[[], None] = Update(self.players, PULL).step
        self.joins_batches = True

    def set_layout(self, layout: torch.memory_format) -> None:
        for parameter in self.parameters:
            if parameter.dim() == 4:
                parameter.data = parameter.data.clone(memory_format=layout)
        self.update = Update(self.players, PULL).step

    def compile_networks(self) -> None:
        self.generator = torch.compile(self.players["generator"], dynamic=False)
        self.discriminator = torch.compile(self.players["discriminator"], dynamic=False)

    def compile_update(self) -> None:
        self.update = torch.compile(Update(self.players, PULL).step, dynamic=False)

    def step(self) -> None:
        chosen = torch.randint(len(self.images), (self.batch,))
        real = self.images.index_select(0, chosen).float().mul_(2 / 255).sub_(1)
        noise = torch.empty(self.batch, self.noise).uniform_(-1, 1)
        labels = self.labels.index_select(0, chosen)
        with torch.autocast("cpu", torch.bfloat16, enabled=self.is_bf16):
            fake = self.generator(noise, labels)
            if self.joins_batches:
                both = torch.cat([fake, real.to(fake.dtype)])
                on_fake, on_real = self.discriminator(both, labels.repeat(2)).float().chunk(2)
            else:
                on_fake, on_real = (self.discriminator(x, labels).float() for x in (fake, real))
        total = loss(fake, on_fake, on_real)
        if self.steps % PENALTY_EVERY == 0:
            total = total + penalty(self.players["discriminator"], real, labels, self.gamma)
        self.steps += 1
        for parameter in self.parameters:
            parameter.grad = None
        torch.autograd.backward(total)
        self.update()


def step_times(trainer: Trainer, seconds: float) -> list[float]:
    """In milliseconds, over stretches with one penalty each, after a step to warm the caches."""
    trainer.step()
    clock = [time.perf_counter()]
    while clock[-1] < clock[0] + seconds:
        for _ in range(PENALTY_EVERY):
            trainer.step()
        clock.append(time.perf_counter())
    return [1e3 * (after - before) / PENALTY_EVERY for before, after in zip(clock, clock[1:])]


def fastest_step(trainer: Trainer) -> float:
    return min(step_times(trainer, SECONDS / 2))


def operations(trainer: Trainer) -> int:
    """The floating-point operations that a step's products need, but for the penalty's."""
    total = 0
    x = torch.zeros(2, trainer.noise)
    # Three products a layer and batch, but no gradient at the noise or at the real images.
    for name, products in [("generator", 3), ("discriminator", 6)]:
        unwanted = 1
        for layer in trainer.players[name].children():
            y = layer(x)
            if isinstance(layer, nn.Linear | nn.Conv2d | nn.ConvTranspose2d):
                positions = (x if isinstance(layer, nn.ConvTranspose2d) else y)[0, 0].numel()
                total += (products - unwanted) * positions * layer.weight.numel()
                unwanted = 0
            x = y
    return 2 * trainer.batch * total


def linear_layers(trainer: Trainer) -> list[list[int]]:
    """Each one's inputs, outputs and batch, and the samples that need a gradient at its input."""
    sizes = []
    for name, batch in [("generator", trainer.batch), ("discriminator", 2 * trainer.batch)]:
        wanted = batch - trainer.batch
        for layer in trainer.players[name].children():
            if isinstance(layer, nn.Linear):
                sizes.append([layer.in_features, layer.out_features, batch, wanted])
                wanted = batch
    return sizes


def main() -> None:
    config = configuration(Path(sys.argv[1]))
    torch.set_flush_denormal(True)
    torch.set_num_threads(config["job"]["threads"])
    eager = Trainer(config)
    layouts = [torch.contiguous_format]
    if any(parameter.dim() == 4 for parameter in eager.parameters):
        layouts.append(torch.channels_last)

    def in_form(trainer: Trainer, form: tuple[torch.memory_format, bool]) -> Trainer:
        layout, trainer.joins_batches = form
        trainer.set_layout(layout)
        return trainer

    forms = [(layout, joins) for layout in layouts for joins in (True, False)]
    best = min(forms, key=lambda form: fastest_step(in_form(eager, form)))
    in_form(eager, best)
    facts = {
        "version": torch.__version__,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
        "operations": operations(eager),
        "linear_layers": linear_layers(eager),
    }
    candidates = [in_form(Trainer(config), best) for _ in range(2)]
    candidates[0].compile_networks()
    for trainer in candidates:
        trainer.compile_update()
    trainers = {"eager": eager, "compiled": min(candidates, key=fastest_step)}
    print(json.dumps(facts), flush=True)
    for _ in sys.stdin:
        times = {name: statistics.mean(step_times(t, SECONDS)) for name, t in trainers.items()}
        print(json.dumps(times), flush=True)


if __name__ == "__main__":
    main()
