import copy
import io
import warnings

import game
import numpy as np
import torch
from dppsp.torch import decentralize, mean_parameters
from game import refused
from torch import nn
from torch.optim import LBFGS, SGD, Adam

# For fused optimisers and GradScaler.
HAS_CPU_KERNELS = torch.__version__ >= "2.4"


class Players:
    """The game, with an optimiser for each player."""

    def __init__(self, world, kind=SGD, dtype=torch.float64, steps=(3, 3), lr=0.1, **options):
        self.world = world
        self.x, self.y = (nn.Parameter(torch.randn(game.SHAPE).to(dtype)) for _ in "xy")
        self.part = [torch.tensor(values, dtype=dtype) for values in game.part(world.rank)]
        own = {key: options.pop(key) for key in ("momentum", "fused") if key in options}
        self.optimisers = [kind([self.x], lr, **own), kind([self.y], lr, maximize=True, **own)]
        for optimiser, count in zip(self.optimisers, steps):
            decentralize(optimiser, steps=count, **{"alpha": 0.5, **options})

    def loss(self):
        (a, t, u), x, y = self.part, self.x, self.y
        return (a * (x - t) ** 2 / 2 + x * y - (y - u) ** 2 / 2).sum()

    def backward(self):
        self.x.grad = self.y.grad = None
        loss = self.loss()
        loss.backward()
        return loss

    def train(self, steps):
        for _ in range(steps):
            self.backward()
            for optimiser in self.optimisers:
                optimiser.step()
        return self

    def error(self):
        return game.error(*(p.detach().double().numpy() for p in (self.x, self.y)), self.world.size)

    def save(self):
        file = io.BytesIO()
        torch.save([self.x.data, self.y.data, [o.state_dict() for o in self.optimisers]], file)
        return torch.load(io.BytesIO(file.getvalue()), weights_only=True)

    def load(self, saved):
        for optimiser, state in zip(self.optimisers, saved[2]):
            optimiser.load_state_dict(state)
        self.x.data.copy_(saved[0])
        self.y.data.copy_(saved[1])
        return self


def test_sgd_reaches_the_closed_form(world):
    for options in [{}, {"momentum": 0.5}, {"compression": "4-bit"}, {"steps": (1, 4)}]:
        assert Players(world, **options).train(700).error() < 1e-8, options


def test_other_dtypes_and_adam_come_as_near_as_they_can(world):
    assert Players(world, dtype=torch.float32).train(400).error() < 1e-4
    coarse = Players(world, dtype=torch.bfloat16).train(300)
    assert coarse.error() < 0.15
    assert coarse.save()[2][0]["dppsp"]["buckets"][0]["s"].dtype == torch.float32
    players = Players(world, Adam, lr=0.05)
    schedulers = [torch.optim.lr_scheduler.ExponentialLR(o, 0.998) for o in players.optimisers]
    for _ in range(2000):
        players.train(1)
        for scheduler in schedulers:
            scheduler.step()
    assert players.error() < 1e-4


def test_a_state_from_mid_round_gives_the_same_bits(world):
    for options in [{}, {"kind": Adam, "compression": "8-bit", "average_steps": 4}]:
        whole = Players(world, **options).train(7)
        resumed = Players(world, **options).train(1).load(whole.save())
        first, second = whole.train(9).save(), resumed.train(9).save()
        assert torch.equal(first[0], second[0]) and torch.equal(first[1], second[1])
        averages = (saved[2][0]["dppsp"]["averages"] for saved in (first, second))
        torch.testing.assert_close(*averages, rtol=0, atol=0)


def test_one_ranks_state_on_all_ranks_still_reaches_the_answer(world):
    saved = Players(world).train(40).save()
    for state in saved[2]:
        state["dppsp"]["place"]["rank"] = 0
        state["dppsp"]["buckets"][0]["s"].fill_(1.0 if world.size > 1 else 0.0)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        players = Players(world).load(saved)
    assert bool(warned) == (world.rank == 0 and world.size > 1)
    assert players.train(700).error() < 1e-8


def test_closures_accumulation_and_several_critic_steps(world):
    players = Players(world, steps=(2, 6))
    generator, critic = players.optimisers
    for _ in range(350):
        before = players.loss().item()
        assert critic.step(players.backward).item() == before
        critic.step(closure=players.backward)
        players.x.grad = None
        for _ in range(2):
            (players.loss() / 2).backward()
        own = players.x.grad.clone()
        generator.step()
        assert torch.equal(players.x.grad, own)
    assert players.error() < 1e-8


def test_plain_sgd_takes_the_steps_that_it_takes_with_a_closure(world):
    plain = Players(world)
    other = Players(world).load(plain.save())
    for _ in range(8):
        for optimiser, its_like in zip(plain.optimisers, other.optimisers):
            plain.backward()
            optimiser.step()
            its_like.step(other.backward)
    torch.testing.assert_close([plain.x, plain.y], [other.x, other.y], rtol=0, atol=1e-13)


def test_a_line_search_sees_the_proximal_term(world):
    x = nn.Parameter(torch.zeros(2, dtype=torch.float64))
    optimiser = decentralize(LBFGS([x], line_search_fn="strong_wolfe"), alpha=1.0, steps=1)

    def closure():
        x.grad = None
        loss = (x - world.rank).square().sum() / 2
        loss.backward()
        return loss

    for _ in range(60):
        optimiser.step(closure)
    assert (x - (world.size - 1) / 2).abs().max() < 1e-4


def test_a_step_that_a_scaler_skips_on_one_rank(world):
    if not HAS_CPU_KERNELS:
        return
    for options in [{}, {"fused": True}]:
        players = Players(world, dtype=torch.float32, **options)
        scaler = torch.amp.GradScaler("cpu")
        for step in range(400):
            overflows = world.rank == world.size - 1 and step in (1, 2, 30)
            players.x.grad = players.y.grad = None
            scaler.scale(players.loss() * (np.inf if overflows else 1)).backward()
            scaler.unscale_(players.optimisers[0])
            before = players.x.detach().clone()
            for optimiser in players.optimisers:
                scaler.step(optimiser)
            scaler.update()
            if step == 1:
                assert torch.equal(before, players.x) == overflows
        assert players.error() < 1e-4


def test_groups_frozen_late_and_unused_parameters(world):
    shared, rare, frozen, thawed, added = (
        nn.Parameter(torch.randn(size, dtype=torch.float64)) for size in (1 << 18, 2, 3, 4, 5)
    )
    groups = [{"params": [shared, frozen]}, {"params": [rare, thawed], "lr": 0.2}]
    frozen.requires_grad = thawed.requires_grad = False
    optimiser = decentralize(SGD(groups, 0.3), alpha=1.0, steps=2)
    start = frozen.clone()
    assert np.allclose(world.mean(start), start, rtol=0, atol=1e-15)
    for step in range(400):
        if step == 5:
            thawed.requires_grad = True
            optimiser.add_param_group({"params": [added]})
        optimiser.zero_grad()
        loss = sum((p - world.rank).square().sum() for p in (shared, thawed, added, frozen))
        ((loss + (rare - 7).square().sum()) / 2 if world.rank == 0 else loss / 2).backward()
        optimiser.step()
    assert (rare.grad is None) == (world.rank > 0)
    assert torch.equal(frozen, start) and (rare - 7).abs().max() < 1e-8
    assert all((p - (world.size - 1) / 2).abs().max() < 1e-8 for p in (shared, thawed, added))


def test_constraints_cover_all_parameters_together(world):
    for constraint, expected in [
        ({"kind": "box", "lower": 0, "upper": 1}, [1, 0.8, 0]),
        ({"kind": "ball", "radius": 1}, np.array([1.2, 0.8, -1]) / np.sqrt(3.08)),
        ({"kind": "simplex"}, [0.7, 0.3, 0]),
    ]:
        pieces = [nn.Parameter(torch.zeros(size, dtype=torch.float64)) for size in (1, 2)]
        optimiser = decentralize(SGD(pieces, 0.3), alpha=1.0, steps=2, constraint=constraint)
        offset = world.rank - (world.size - 1) / 2
        target = torch.tensor([1.2 + offset, 0.8 - offset, -1], dtype=torch.float64)
        for _ in range(300):
            optimiser.zero_grad()
            ((torch.cat(pieces) - target).square().sum() / 2).backward()
            optimiser.step()
        assert np.abs(torch.cat(pieces).detach().numpy() - expected).max() < 1e-8, constraint


def test_a_memory_format_does_not_change_the_result(world):
    plain, images = nn.Conv2d(3, 4, 2).double(), torch.randn(2, 3, 5, 5).double()
    other = copy.deepcopy(plain).to(memory_format=torch.channels_last)
    for model in (plain, other):
        optimiser = decentralize(Adam(model.parameters(), 0.01, fused=HAS_CPU_KERNELS), 0.1, 2)
        for _ in range(9):
            optimiser.zero_grad()
            model(images).square().sum().backward()
            optimiser.step()
    torch.testing.assert_close(plain.weight, other.weight, rtol=0, atol=1e-12)


def test_the_mean_over_nodes_and_over_time(world):
    model = nn.BatchNorm1d(1)
    optimiser = decentralize(SGD(model.parameters(), 1.0), alpha=1e30, steps=99, average_steps=9)
    model.running_mean.fill_(world.rank)
    for _ in range(3):
        model.bias.grad = torch.tensor([-1.0 - world.rank])
        optimiser.step()
    middle = (world.size - 1) / 2
    for averaged, steps in [(False, 3), (True, 2)]:
        with mean_parameters(model, averaged=averaged):
            assert np.allclose(model.bias.item(), steps * (1 + middle))
            assert model.running_mean.item() == middle
        assert (model.bias.item(), model.running_mean.item()) == (3 + 3 * world.rank, world.rank)


def test_bad_arguments_and_different_models_are_refused(world):
    def attempt(width=2, alpha=1.0, steps=1, **options):
        return decentralize(SGD(nn.Linear(width, 1).parameters(), 0.1), alpha, steps, **options)

    for words, options in {
        "alpha is 0": {"alpha": 0},
        "steps is 2.5": {"steps": 2.5},
        "module is a list": {"module": []},
        "4-bit": {"compression": "4bit"},
        "needs `lower`, `upper` or both": {"constraint": {"kind": "box"}},
    }.items():
        with refused(words):
            attempt(**options)
    with refused("already decentralised"):
        decentralize(attempt(), 1.0, 1)
    with refused("no time average"), mean_parameters(nn.Linear(1, 1), averaged=True):
        pass
    if world.size > 1:
        with refused("parameter 0 is [1, 3] of torch.float32 on rank 1 but [1, 2]"):
            attempt(width=2 + world.rank)
        with refused("steps is 2 on rank 1 but 1"):
            attempt(steps=1 + world.rank)
