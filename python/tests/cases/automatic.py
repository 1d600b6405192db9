"""alpha="auto" follows the optimiser, and leads to the same answers as a number."""

import copy
import warnings

import dppsp
import torch
from dppsp.torch import decentralize
from game import refused
from line import Line, same, trained, warned
from resuming import FIXTURES, checkpoint
from torch import nn
from torch.optim import LBFGS, SGD, Adagrad, Adam, AdamW, RMSprop
from torch.optim.lr_scheduler import LambdaLR
from wrapping import Players


def bucket(optimiser):
    return optimiser.state_dict()["dppsp"]["buckets"][0]


def test_each_optimiser_reaches_the_closed_form_on_the_defaults(world):
    for kind, rate, options, limit in [
        (SGD, 0.05, {}, 1e-8),
        (SGD, 0.01, {"momentum": 0.9, "nesterov": True}, 1e-8),
        (Adam, 0.02, {}, 1e-4),
        (AdamW, 0.02, {"weight_decay": 0}, 1e-4),
        (RMSprop, 0.01, {}, 1e-3),
        (Adagrad, 0.5, {}, 1e-4),
    ]:
        model = Line(world)
        optimiser = decentralize(kind(model.parameters(), rate, **options))
        # Under SGD's momentum the correction comes up to speed some 25 rounds later.
        start = 900 if "momentum" in options else 600
        decay = LambdaLR(optimiser, lambda done, start=start: min(1, 0.99 ** (done - start)))
        model.run(lambda both=(optimiser, decay): [one.step() for one in both], start + 600)
        assert model.error() < limit, (kind, model.error())


def test_no_stable_rate_is_upset_by_the_momentum(world):
    # The proximal term takes up to a half of the 2 that a lone node could bear.
    for steps in [1, 2]:
        for rate in [0.1, 1.0, 1.4]:
            x = nn.Parameter(torch.zeros(1, dtype=torch.float64))
            optimiser = decentralize(SGD([x], rate), steps=steps)
            for _ in range(300 * steps):
                x.grad = x.detach() - world.rank
                optimiser.step()
            assert abs(x.item() - (world.size - 1) / 2) < 1e-6, (steps, rate, x)


def test_the_scale_of_the_loss_changes_nothing(world):
    for kind, power in [(SGD, 1), (Adam, 0)]:
        ends = []
        for scale in [1, 2**20]:
            model, options = Line(world), {"eps": 1e-300} if kind is Adam else {}
            optimiser = decentralize(kind(model.parameters(), 0.05 / scale**power, **options))
            model.forward = lambda own=model.forward, scale=scale: scale * own()
            ends.append(model.run(optimiser.step, 45))
        assert same(*ends), kind


def test_the_corrections_sum_to_zero_while_alpha_changes(world):
    for compression in ["none", "4-bit"]:
        model, optimiser = trained(world, 0, kind=Adam, alpha="auto", compression=compression)
        alphas = set()
        for _ in range(8):
            model.run(optimiser.step, 3)
            state = bucket(optimiser)
            alphas.add(state["alpha"][0].item())
            assert abs(world.mean(state["s"])).max() < 1e-14
        assert world.size == 1 or (len(alphas) == 8 and world.mean(state["s"].abs().max()) > 0.1)


def test_a_lone_node_takes_the_plain_optimisers_steps(world):
    if world.size == 1:
        model = Line(world)
        model.rank = 2
        plain = copy.deepcopy(model)
        model.run(decentralize(Adam(model.parameters())).step, 35)
        assert same(model, plain.run(Adam(plain.parameters()).step, 35))


def test_a_sudden_rise_of_the_rate_and_a_parameter_that_one_node_uses(world):
    common, rare = (nn.Parameter(torch.zeros(1, dtype=torch.float64)) for _ in range(2))
    optimiser = decentralize(SGD([common], 0.5))
    rise = LambdaLR(optimiser, lambda done: 1e-4 if done < 21 else 1)
    for _ in range(40):
        common.grad = common.detach() - world.rank
        optimiser.step()
        rise.step()
        assert abs(common.item()) < 2 * world.size
    optimiser = decentralize(Adam([rare], 0.02))
    for _ in range(1000):
        rare.grad = rare.detach() - 1 if world.rank == 0 else None
        optimiser.step()
    assert abs(rare.item() - 1) < 1e-3


def test_only_a_lone_optimiser_gets_momentum_across_rounds(world):
    players = Players(world, alpha="auto", steps=(5, 5)).train(20)
    assert not any(bucket(optimiser)["push"].any() for optimiser in players.optimisers)
    assert players.train(700).error() < 1e-8
    _, optimiser = trained(world, 6, alpha="auto")
    assert world.size == 1 or world.mean(bucket(optimiser)["push"].abs().max()) > 0


def assert_goes_on_from_any_step(world, **options):
    whole, _ = trained(world, 20, **options)
    for steps in range(6, 9):
        weights, state = checkpoint(*trained(world, steps, **options))
        model, optimiser = trained(world, 0, **options)
        model.load_state_dict(weights)
        optimiser.load_state_dict(state)
        assert same(whole, model.run(optimiser.step, 20 - steps)), (steps, options)


def test_states_and_new_optimisers_go_on_with_the_same_bits(world):
    for options in [{}, {"kind": Adam, "compression": "8-bit"}]:
        assert_goes_on_from_any_step(world, alpha="auto", **options)
    model = Line(world)
    for steps in [2, 7, 1, 10]:
        model.run(model.optimiser(alpha="auto").step, steps)
    assert same(model, trained(world, 20, alpha="auto")[0])


def test_the_answer_stays_between_a_number_and_auto(world):
    for compression in ["none", "8-bit"]:
        model, _ = trained(world, 301, compression=compression)
        for alpha in ["auto", 2.0]:
            optimiser = model.optimiser(alpha=alpha, compression=compression)
            assert all(model.run(optimiser.step, 1).error() < 1e-8 for _ in range(7)), alpha


def test_earlier_formats_load_under_auto(world):
    if world.size != 3:
        return
    saved = torch.load(FIXTURES / f"format-2/rank-{world.rank}.pt", weights_only=True)
    players = Players(world, alpha="auto").load(saved["converged"])
    assert all(players.train(1).error() < 1e-8 for _ in range(7))
    runs = torch.load(FIXTURES / f"format-1/rank-{world.rank}.pt", weights_only=True)
    with warned(world, "give decentralize the alpha that it had"):
        Players(world, alpha="auto").load(runs[0]["saved"])


def test_a_slow_link_is_overlapped_and_changes_no_answer(world):
    world = dppsp.init(graph="ring", link_mbps=10)
    for alpha in ["auto", 0.5]:
        model, optimiser = trained(world, 601, alpha=alpha)
        saved = optimiser.state_dict()["dppsp"]
        assert model.error() < 1e-8
        if world.size > 1:
            assert saved["is_sent"] and saved["place"]["compression"] == "4-bit"
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            successor = model.optimiser(alpha=alpha)
        assert model.run(successor.step, 8).error() < 1e-8
        assert_goes_on_from_any_step(world, alpha=alpha, kind=Adam)


def test_the_players_of_a_game_do_not_overlap(world):
    dppsp.init(graph="ring", link_mbps=10)
    players = [nn.Parameter(torch.zeros(1)) for _ in range(2)]
    optimisers = [decentralize(SGD([player], 0.1)) for player in players]
    for _ in range(29):
        for player, optimiser in zip(players, optimisers):
            player.grad = player.detach() - world.rank
            optimiser.step()
    assert not any(optimiser.state_dict()["dppsp"]["is_sent"] for optimiser in optimisers)


def test_what_cannot_work_is_refused(world):
    with refused("cannot follow the steps of LBFGS"):
        decentralize(LBFGS(Line(world).parameters()))
    with refused("alpha is 'automatic'"):
        trained(world, 0, alpha="automatic")
    with refused("a learning rate of 0.1 cannot be stable with alpha=0.04"):
        trained(world, 1, alpha=0.04)
    with refused("link_mbps"):
        dppsp.init(graph="ring", link_mbps=0)
