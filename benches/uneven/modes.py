"""A WGAN-GP on 8 Gaussians, two at each node of a ring: mpirun -n 4 python modes.py SEED...

It prints the modes that the nodes' mean generator has found, and its share of samples near one.
"""

import math
import sys

import dppsp
import torch
from dppsp.torch import decentralize, mean_parameters
from torch import nn
from torch.optim.lr_scheduler import LambdaLR

STEPS, CRITIC_STEPS, BATCH, PENALTY = 800, 3, 64, 0.1
ANGLES = torch.arange(8) * math.pi / 4
MODES, DEVIATION = 2 * torch.stack([ANGLES.cos(), ANGLES.sin()], 1), 0.05


def network(outputs: int) -> nn.Module:
    layers = nn.Linear(2, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs)
    return nn.Sequential(*layers)


def train(seed: int, world: dppsp.World) -> None:
    torch.manual_seed(seed)
    generator, critic = network(2), network(1)
    descent, ascent = (
        decentralize(torch.optim.Adam(player.parameters(), 0.002, (0.5, 0.9)), steps=5)
        for player in (generator, critic)
    )
    decays = [LambdaLR(o, lambda done: min(1, 2 - 2 * done / STEPS)) for o in (descent, ascent)]
    torch.manual_seed((seed + 1) * world.size + world.rank)
    own = MODES.tensor_split(world.size)[world.rank]
    for _ in range(STEPS):
        for _ in range(CRITIC_STEPS):
            real = own[torch.randint(len(own), (BATCH,))] + DEVIATION * torch.randn(BATCH, 2)
            fake = generator(torch.randn(BATCH, 2)).detach()
            between = real.lerp(fake, torch.rand(BATCH, 1)).requires_grad_()
            [slope] = torch.autograd.grad(critic(between).sum(), between, create_graph=True)
            penalty = PENALTY * (slope.norm(dim=1) - 1).square().mean()
            ascent.zero_grad()
            (critic(fake).mean() - critic(real).mean() + penalty).backward()
            ascent.step()
        descent.zero_grad()
        (-critic(generator(torch.randn(BATCH, 2)))).mean().backward()
        descent.step()
        for decay in decays:
            decay.step()
    with mean_parameters(generator), torch.no_grad():
        distances, nearest = torch.cdist(generator(torch.randn(4000, 2)), MODES).min(1)
    is_near = distances < 4 * DEVIATION
    # A mode is found if it has 1% of the samples.
    found = int((nearest[is_near].bincount() >= 40).sum())
    if world.rank == 0:
        print(f"seed {seed}: {found} of 8 modes, {is_near.float().mean():.0%} of samples near one")


if __name__ == "__main__":
    torch.set_num_threads(1)
    for text in sys.argv[1:]:
        train(int(text), dppsp.init("ring"))
