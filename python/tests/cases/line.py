"""Node n minimises (n + 1)(w − n)²/2, so that plain averaging misses the answer."""

import warnings
from contextlib import contextmanager

import torch
from dppsp.torch import decentralize
from torch import nn
from torch.optim import SGD


class Line(nn.Module):
    def __init__(self, world):
        super().__init__()
        self.rank, self.size = world.rank, world.size
        self.w, self.v = (nn.Parameter(torch.zeros(n, dtype=torch.float64)) for n in (2, 3))

    def forward(self):
        return (self.rank + 1) * (self.values(False) - self.rank).square().sum() / 2

    def values(self, is_copy=True):
        values = torch.cat([self.w, self.v])
        return values.detach() if is_copy else values

    def error(self):
        return (self.values() - 2 * (self.size - 1) / 3).abs().max()

    def optimiser(self, kind=SGD, alpha=0.5, compression="none", **options):
        optimiser = kind(self.parameters(), 0.1, **options)
        return decentralize(optimiser, alpha, steps=3, compression=compression)

    def run(self, step, steps):
        for _ in range(steps):
            self.zero_grad()
            self().backward()
            step()
        return self


def trained(world, steps, **options):
    model = Line(world)
    optimiser = model.optimiser(**options)
    return model.run(optimiser.step, steps), optimiser


def same(one, other):
    return torch.equal(one.values(), other.values())


def is_common(world, tensor):
    values = tensor.detach().double().numpy()
    return world.mean(abs(world.mean(values) - values).max()) < 1e-12


@contextmanager
def warned(world, words):
    """The first rank of several must give this warning."""
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        yield
    ours = [str(warning.message) for warning in found if "dppsp" in str(warning.message)]
    assert all(words in message for message in ours), ours
    assert bool(ours) or world.rank > 0 or world.size == 1, f"no warning: {words}"
