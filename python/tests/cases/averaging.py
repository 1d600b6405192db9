"""Buffers and frozen layers, at the start and in the mean."""

import copy

import torch
from dppsp.torch import decentralize, mean_parameters
from game import refused
from line import is_common, warned
from torch import nn
from torch.nn.utils import parametrizations
from torch.optim import SGD


def wrapped(model, **options):
    trained = [parameter for parameter in model.parameters() if parameter.requires_grad]
    return decentralize(SGD(trained, 0.05), alpha=1.0, steps=3, **options)


def train(model, optimiser, steps):
    for _ in range(steps):
        optimiser.zero_grad()
        (model(torch.randn(8, 6)) - 1).square().mean().backward()
        optimiser.step()


def with_buffers(**buffers):
    model = nn.Linear(6, 1)
    for name, buffer in buffers.items():
        model.register_buffer(name, buffer)
    return model


def test_a_module_starts_from_rank_0(world):
    def build():
        buffers = {
            "features": torch.randn(6, 9).bfloat16(),
            "order": torch.randperm(20) + 2**60,
            "mask": torch.rand(20) > 0.5,
            "phases": torch.randn(4, dtype=torch.complex64),
            "expanded": torch.randn(2, 1).expand(2, 3),
            "scalar": torch.randn(()),
        }
        return nn.Sequential(nn.Linear(6, 6).requires_grad_(False), with_buffers(**buffers))

    model = build()
    torch.manual_seed(0)
    first = build().state_dict()
    optimiser = wrapped(model, module=model)
    torch.testing.assert_close(model.state_dict(), first, rtol=0, atol=0)
    train(model, optimiser, 4)
    with mean_parameters(model):
        assert torch.equal(model[0].weight, first["0.weight"]) and is_common(world, model[1].weight)


def test_a_resumed_node_keeps_its_statistics_and_gets_the_constants(world):
    model = nn.Sequential(nn.BatchNorm1d(6), with_buffers(features=torch.randn(20)))
    train(model, wrapped(model), 4)
    own = model[0].running_mean.clone()
    wrapped(model, module=model)
    assert torch.equal(model[0].running_mean, own) and is_common(world, model[1].features)


def test_unrelated_constants_have_no_mean(world):
    if world.size == 1:
        return
    for name, model in {
        "`phase`": with_buffers(phase=6 * torch.rand(64)),
        "`order`": with_buffers(order=torch.randperm(64)),
        "`0.weight`": nn.Sequential(nn.Linear(6, 16).requires_grad_(False), nn.Linear(16, 1)),
    }.items():
        wrapped(model)
        for one in [model, copy.deepcopy(model)]:
            with refused(f"cannot average {name}"), mean_parameters(one):
                pass


def test_running_means_and_shared_parts_need_no_warning(world):
    shared = with_buffers(running_level=torch.randn(64))
    wrapped(nn.Sequential(shared, with_buffers(private=torch.randn(64))))
    expected = world.mean(shared.running_level.numpy())
    with mean_parameters(shared):
        assert abs(shared.running_level.numpy() - expected).max() < 1e-6


def test_other_buffers_that_differ_are_named(world):
    edges = (world.rank + 1) * torch.eye(2).to_sparse()
    model = with_buffers(level=torch.tensor([1.0 * world.rank]).expand(3), edges=edges)
    with warned(world, "differ in `level`, `edges`"), mean_parameters(model):
        assert model.level.tolist() == 3 * [(world.size - 1) / 2]
    assert model.level.tolist() == 3 * [world.rank]
    assert model.edges.to_dense()[0, 0] == world.rank + 1
    if world.size > 1:
        with refused("`edges` differs between the ranks"):
            wrapped(model, module=model)


def test_equal_buffers_of_any_kind_stay_as_they_are(world):
    buffers = {
        "mask": torch.tensor([0.1, -torch.inf]),
        "expanded": torch.ones(1).expand(3),
        "sparse": torch.eye(2).to_sparse(),
        "empty": torch.zeros(0),
    }
    model = with_buffers(**copy.deepcopy(buffers))
    wrapped(model, module=model)
    with mean_parameters(model):
        torch.testing.assert_close(dict(model.named_buffers()), buffers, rtol=0, atol=0)


def test_a_frozen_moving_average_has_a_mean(world):
    model = nn.Sequential(nn.Linear(6, 8), nn.Linear(8, 1))
    optimiser = wrapped(model)
    train(model, optimiser, 2)
    both = nn.ModuleList([model, copy.deepcopy(model).requires_grad_(False)])
    expected = world.mean(both[1][1].bias.item())
    for one in [both, both[1]]:
        with mean_parameters(one):
            assert abs(both[1][1].bias.item() - expected) < 1e-6


def test_spectral_norm_fits_the_mean_weights(world):
    for normalise in [parametrizations.spectral_norm, nn.utils.spectral_norm]:
        layer = nn.Linear(6, 4)
        layer.weight.data += 0.5
        model = normalise(layer)
        train(model, wrapped(model), 30)
        # The signs of a pair of singular vectors are free.
        for vector in model.buffers():
            vector *= (-1) ** world.rank
        own = copy.deepcopy(model.state_dict())
        with mean_parameters(model.eval()):
            weight = model(torch.eye(6)) - model.bias
            assert abs(torch.linalg.matrix_norm(weight, 2) - 1) < 1e-4 and is_common(world, weight)
        torch.testing.assert_close(model.state_dict(), own, rtol=0, atol=0)
        assert not any(part.training for part in model.modules())
