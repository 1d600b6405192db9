"""What `decentralize` adds to a GAN's step, in time and memory.

    mpirun -n 2 python overhead.py FILE OPTIMISER    # or under torchrun

FILE is a configuration in configs/, and OPTIMISER is SGD or Adam. Rank 0 prints a row of a table.
"""

import resource
import statistics
import sys
import time

import dppsp
import torch
from dppsp.torch import decentralize
from networks import Table, configuration, discriminator_input, players
from runs import IMAGE, REPOSITORY
from torch.nn.functional import softplus

ROUND_STEPS = 25
SECONDS, FEWEST_TURNS = 20, 5


class Loop:
    """The loop of python/examples/gan.py, on made-up pictures."""

    def __init__(self, config: Table, optimiser: str) -> None:
        problem, batch = config["problem"], config["data"]["batch"]
        self.networks = players(problem, IMAGE)
        self.real = torch.rand(batch, *discriminator_input(problem, IMAGE))
        self.noise = torch.rand(batch, problem["noise"])
        kind = getattr(torch.optim, optimiser)
        self.optimisers = [kind(network.parameters(), 1e-4) for network in self.networks.values()]

    def step(self) -> None:
        generator, critic = self.networks.values()
        generator_optimiser, critic_optimiser = self.optimisers
        fake = generator(self.noise)
        critic_optimiser.zero_grad()
        on_real, on_fake = critic(torch.cat([self.real, fake.detach()])).chunk(2)
        (softplus(-on_real) + softplus(on_fake)).mean().backward()
        critic_optimiser.step()
        generator_optimiser.zero_grad()
        softplus(-critic(fake)).mean().backward(inputs=list(generator.parameters()))
        generator_optimiser.step()

    def seconds(self) -> float:
        began = time.perf_counter()
        self.step()
        return time.perf_counter() - began


def peak_bytes(loop: Loop) -> int:
    for _ in range(ROUND_STEPS):
        loop.step()
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def round_seconds(plain: Loop, wrapped: Loop, world: dppsp.World) -> tuple[float, float]:
    """The loops alternate by the step, so that a slow spell hits both. The ranks meet before the
    last step, since the wait for a slower node is not the wrapper's own cost."""
    plain_seconds = wrapped_seconds = 0.0
    for step in range(1, ROUND_STEPS + 1):
        plain_seconds += plain.seconds()
        if step == ROUND_STEPS:
            world.mean(0)
        wrapped_seconds += wrapped.seconds()
    means = world.mean([plain_seconds, wrapped_seconds])
    return means[0], means[1]


def main() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    world, config = dppsp.init("ring"), configuration(REPOSITORY / "configs", sys.argv[1])
    wrapped = Loop(config, sys.argv[2])
    size = sum(p.numel() * p.element_size() for p in wrapped.networks.parameters())
    before = peak_bytes(wrapped)
    for optimiser in wrapped.optimisers:
        decentralize(optimiser, steps=ROUND_STEPS)
    copies = (peak_bytes(wrapped) - before) / size

    plain = Loop(config, sys.argv[2])
    plain.step()
    turns: list[tuple[float, float]] = []
    while len(turns) < FEWEST_TURNS or sum(map(sum, turns)) < SECONDS:
        turns.append(round_seconds(plain, wrapped, world))
    low, added, high = statistics.quantiles(ours / theirs - 1 for theirs, ours in turns)
    step = 1e3 * statistics.median(theirs for theirs, _ in turns) / ROUND_STEPS
    share = f"{added:.1%} ({low:.1%} to {high:.1%})"
    if world.rank == 0:
        print(*sys.argv[1:], f"{step:.1f}", share, f"{copies:.1f}", sep=" | ")


if __name__ == "__main__":
    main()
