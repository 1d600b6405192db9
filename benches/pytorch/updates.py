"""A run's inner update in PyTorch: the proximal term, a gradient or Adam step, and the box."""

from collections.abc import Callable

import torch
from networks import Table, by_player
from torch import nn


def optimiser(config: Table, players: nn.ModuleDict, decays: bool = False) -> torch.optim.Optimizer:
    """Fused SGD or Adam with each player's step. If it `decays`, its weight decay is 1/α."""
    solver, inner = config["solver"], config["solver"]["inner"]
    pulls = [1 / alpha if decays else 0.0 for alpha in by_player(solver["alpha"])]
    groups = [
        {"params": list(network.parameters()), "lr": step, "weight_decay": pull}
        for network, step, pull in zip(players.values(), by_player(inner["step"]), pulls)
    ]
    if inner["method"] == "adam":
        return torch.optim.Adam(groups, betas=tuple(inner["betas"]), fused=True)
    return torch.optim.SGD(groups, fused=True)


class Update:
    def __init__(self, config: Table, players: nn.ModuleDict) -> None:
        # The weight decay is one half of the proximal term, at no extra pass over memory.
        self.optimiser = optimiser(config, players, decays=True)
        self.bound: float = config["constraints"]["x"]["upper"]
        self.entries = [
            (u, u.detach().clone(), group["lr"], group["weight_decay"])
            for group in self.optimiser.param_groups
            for u in group["params"]
        ]

    @torch.no_grad()
    def eager(self) -> None:
        for u, centre, _, pull in self.entries:
            u.grad.sub_(centre, alpha=pull)
        self.optimiser.step()
        for u, *_ in self.entries:
            u.clamp_(-self.bound, self.bound)

    def compiled(self) -> Callable[[], None]:
        """The whole update as one generated pass over memory."""
        is_adam = isinstance(self.optimiser, torch.optim.Adam)
        update: Callable[[], None] = self.adam() if is_adam else self.gradient
        update = torch.compile(update, dynamic=False)
        return update

    @torch.no_grad()
    def gradient(self) -> None:
        for u, centre, step, pull in self.entries:
            u.sub_(step * (u.grad + pull * (u - centre))).clamp_(-self.bound, self.bound)

    def adam(self) -> Callable[[], None]:
        moments = [(torch.zeros_like(u), torch.zeros_like(u)) for u, *_ in self.entries]
        count, (beta1, beta2) = torch.zeros(()), self.optimiser.defaults["betas"]

        def update() -> None:
            count.add_(1)
            for (u, centre, step, pull), (m, v) in zip(self.entries, moments):
                g = u.grad + pull * (u - centre)
                m.lerp_(g, 1 - beta1)
                v.lerp_(g * g, 1 - beta2)
                direction = m / (1 - beta1**count) / ((v / (1 - beta2**count)).sqrt() + 1e-8)
                u.sub_(step * direction).clamp_(-self.bound, self.bound)

        without_gradients: Callable[[], None] = torch.no_grad()(update)
        return without_gradients
