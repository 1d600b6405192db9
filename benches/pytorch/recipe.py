"""The built-in GAN's recipe in PyTorch: its losses, its penalty and its automatic step."""

import torch
from networks import Network
from torch import Tensor, nn
from torch.nn.functional import softplus

# These are dppsp's own constants.
PENALTY_EVERY = 8
SHARES, LONGEST, MEMORY, BOUND = (0.017, 0.03), 2, 100, 10


def loss(fake: Tensor, on_fake: Tensor, on_real: Tensor) -> Tensor:
    """One backward pass from it serves both players. Under the non-saturating loss the generator's
    gradient is a multiple, sample by sample, of the discriminator's at the `fake` images."""
    scores = on_fake.detach().view(-1, *[1] * (fake.dim() - 1))
    fake.register_hook((-(-scores).clamp(max=30).exp().to(fake.dtype)).mul)
    return (softplus(on_fake) + softplus(-on_real)).mean()


def penalty(discriminator: nn.Module, real: Tensor, conditions: Tensor, gamma: float) -> Tensor:
    """R1, for every `PENALTY_EVERY`-th step. A compiled network has no second derivative."""
    real = real.detach().requires_grad_()
    scores = Network.forward(discriminator, real, conditions)  # type: ignore[arg-type,unused-ignore]
    [slopes] = torch.autograd.grad(scores.sum(), real, create_graph=True)
    return slopes.square().sum() * (PENALTY_EVERY * gamma / 2 / len(real))


def length(tensors: list[Tensor]) -> Tensor:
    return torch.stack([tensor.square().sum() for tensor in tensors]).sum().sqrt()


class Update:
    """A projected step of the automatic size, drawn towards the start by `pull`."""

    def __init__(self, players: nn.ModuleDict, pull: float) -> None:
        self.pull, self.count = pull, torch.zeros(())
        self.players = []
        for network, share in zip(players.values(), SHARES):
            weights = list(network.parameters())
            centres = [weight.detach().clone() for weight in weights]
            self.players.append((weights, centres, share * length(centres), torch.zeros(())))

    @torch.no_grad()
    def step(self) -> None:
        self.count.add_(1)
        for weights, centres, usual, mean in self.players:
            steepness = length([weight.grad for weight in weights]) / usual
            mean.add_((steepness - mean) / self.count.clamp(max=MEMORY))
            size = 1 / torch.maximum(mean, steepness / LONGEST)
            for u, centre in zip(weights, centres):
                gradient = u.grad + self.pull * (u - centre) if self.pull else u.grad
                u.sub_(size * gradient).clamp_(-BOUND, BOUND)
