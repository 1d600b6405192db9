"""The correction survives every way of going on, or its loss is told."""

import copy
import gc
import weakref
from pathlib import Path

import torch
from dppsp.torch import decentralize, mean_parameters
from line import Line, is_common, same, trained, warned
from torch.optim import SGD, Adam
from wrapping import Players

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"


def checkpoint(model, optimiser):
    return copy.deepcopy((model.state_dict(), optimiser.state_dict()))


def test_the_first_format_goes_on_as_it_did(world):
    if world.size != 3:
        return
    runs = torch.load(FIXTURES / f"format-1/rank-{world.rank}.pt", weights_only=True)
    for run, options in zip(runs, [{}, {"kind": Adam, "compression": "8-bit", "average_steps": 4}]):
        found = Players(world, **options).load(run["saved"]).train(9).save()[:2]
        torch.testing.assert_close(found, run["nine steps later"], rtol=0, atol=1e-12)


def test_the_second_format_goes_on_as_it_did(world):
    if world.size != 3:
        return
    run = torch.load(FIXTURES / f"format-2/rank-{world.rank}.pt", weights_only=True)
    players = Players(world, kind=Adam, compression="8-bit", average_steps=4).load(run["saved"])
    found = players.train(9).save()[:2]
    torch.testing.assert_close(found, run["nine steps later"], rtol=0, atol=1e-12)


def test_a_state_may_be_loaded_before_decentralize(world):
    for kind in [SGD, Adam]:
        whole, its = trained(world, 7, kind=kind)
        weights, state = checkpoint(whole, its)
        model = Line(world)
        optimiser = kind(model.parameters(), 0.1)
        model.load_state_dict(weights)
        optimiser.load_state_dict(state)
        decentralize(optimiser, 0.5, 3, module=model)
        assert same(whole.run(its.step, 9), model.run(optimiser.step, 9))
        assert "dppsp" not in optimiser.param_groups[0] and "dppsp" in state["param_groups"][0]


def test_a_state_without_the_correction_is_told(world):
    _, state = checkpoint(*trained(world, 7))
    del state["param_groups"][0]["dppsp"]
    optimiser = SGD(Line(world).parameters(), 0.1)
    optimiser.load_state_dict(state)
    with warned(world, "load the state on all ranks, after decentralize"):
        decentralize(optimiser, 0.5, 3)
    optimiser.load_state_dict(state)
    del state["dppsp"]
    with warned(world, "holds nothing of dppsp's"):
        optimiser.load_state_dict(state)


def test_the_answer_stays_under_a_new_alpha(world):
    weights, state = checkpoint(*trained(world, 301))
    for alpha in [0.1, 5.0]:
        model, optimiser = trained(world, 0, alpha=alpha)
        model.load_state_dict(weights)
        optimiser.load_state_dict(state)
        assert all(model.run(optimiser.step, 1).error() < 1e-8 for _ in range(6)), alpha


def test_distributed_checkpoints_give_the_same_bits(world):
    if torch.__version__ < "2.4":
        return
    import torch.distributed.checkpoint as dcp
    from torch.distributed.checkpoint import state_dict as states

    def through_files(saved, template, **options):
        dcp.save(saved, checkpoint_id=f"rank-{world.rank}", no_dist=True)
        dcp.load(template, checkpoint_id=f"rank-{world.rank}", no_dist=True, **options)
        return template

    for kind, way in [(SGD, "files"), (Adam, "files"), (Adam, "full"), (Adam, "state_dict")]:
        (whole, its), (model, optimiser) = (trained(world, n, kind=kind) for n in (7, 0))
        whole.zero_grad()
        model.load_state_dict(whole.state_dict())
        saved = copy.deepcopy(states.get_optimizer_state_dict(whole, its))
        template = states.get_optimizer_state_dict(model, optimiser)
        if way == "state_dict":
            optimiser.load_state_dict(through_files(its.state_dict(), optimiser.state_dict()))
        else:
            loaded = through_files(saved, template) if way == "files" else saved
            options = states.StateDictOptions(full_state_dict=way == "full")
            states.set_optimizer_state_dict(model, optimiser, loaded, options=options)
        assert same(model.run(optimiser.step, 9), trained(world, 16, kind=kind)[0]), way

    # Files from before the correction was in them.
    del saved["param_groups"][0]["dppsp"]
    model, optimiser = trained(world, 0, kind=Adam)
    template = states.get_optimizer_state_dict(model, optimiser)
    through_files(saved, template, planner=dcp.DefaultLoadPlanner(allow_partial_load=True))
    states.set_optimizer_state_dict(model, optimiser, template)
    assert optimiser.state[model.w]["step"] == 7

    flat = states.StateDictOptions(flatten_optimizer_state_dict=True)
    state = states.get_optimizer_state_dict(model, optimiser, options=flat)
    assert not any("dppsp" in key for key in state)
    with warned(world, "unflattened"):
        states.set_optimizer_state_dict(model, optimiser, state, options=flat)


def test_a_new_optimiser_for_each_epoch_gives_the_same_bits(world):
    for options in [{}, {"compression": "8-bit", "average_steps": 4}]:
        models = Line(world), Line(world)
        for model, epochs in zip(models, [[20], [2, 7, 1, 0, 10]]):
            for steps in epochs:
                model.run(decentralize(SGD(model.parameters(), 0.1), 0.5, 3, **options).step, steps)
                gc.collect(1)
        assert same(*models)
    with mean_parameters(models[0], averaged=True), mean_parameters(models[1], averaged=True):
        assert same(*models)


def test_the_answer_stays_under_optimisers_of_other_groupings(world):
    model, first = trained(world, 301)
    first = weakref.ref(first)
    for groups in [[[model.w], [model.v]], [[model.v, model.w]]]:
        optimisers = [decentralize(SGD(group, 0.05), 1 / len(groups), 2) for group in groups]
        for _ in range(4):
            assert model.run(lambda all=optimisers: [o.step() for o in all], 1).error() < 1e-8
    gc.collect()
    assert first() is None


def test_clipping_between_optimisers_keeps_the_correction(world):
    model, limit = Line(world), 0.2 * world.size
    for _ in range(20):
        optimiser = model.optimiser()
        model.run(lambda o=optimiser: (o.step(), model.w.data.clamp_(max=limit)), 14)
    assert abs(model.v - 2 * (world.size - 1) / 3).max() < 1e-8


def test_weights_that_are_set_anew_begin_another_run(world):
    fresh, _ = trained(world, 8)
    for is_set_first in [True, False]:
        model, _ = trained(world, 20)
        with warned(world, "the parameters were set anew"):
            optimiser = None if is_set_first else model.optimiser()
            model.load_state_dict(Line(world).state_dict())
            optimiser = optimiser or model.optimiser()
            assert is_common(world, model.values())
            assert same(fresh, model.run(optimiser.step, 8))
