"""However a script takes its steps, each counts once, or the script is told."""

import copy
import gc
import pickle
import threading
import weakref

import pytest
import torch
from dppsp.torch import decentralize, mean_parameters
from game import refused
from line import Line, same, trained, warned
from torch import nn
from torch.optim import LBFGS, SGD, Adam, Optimizer
from torch.optim.lr_scheduler import StepLR


class Logged(SGD):
    def step(self, closure=None):
        return super().step(closure)


class Sam(Optimizer):
    def __init__(self, parameters, lr, **options):
        super().__init__(parameters, {"lr": lr})
        self.base = SGD(self.param_groups, lr, **options)

    def second_step(self):
        self.base.step()

    def step(self):
        self.second_step()


class ByHand(SGD):
    def second_step(self):
        for parameter in self.param_groups[0]["params"]:
            parameter.data -= 1e-3 * (parameter.grad + 1)


def test_copies_and_pickles_go_on_with_the_same_bits(world):
    for duplicate in [copy.deepcopy, lambda both: pickle.loads(pickle.dumps(both))]:
        model, optimiser = trained(world, 7, kind=Adam)
        # One rank may copy alone, and a copy may be copied or decentralised again.
        if world.rank == 0:
            duplicate((model, optimiser))
        copies = [duplicate(duplicate((model, optimiser))) for _ in range(2)]
        decentralize(copies[1][1], alpha=0.5, steps=3)
        model.run(optimiser.step, 9)
        assert all(same(model, other.run(its.step, 9)) for other, its in copies)


def test_nested_steps_count_once(world):
    plain, _ = trained(world, 10, momentum=0.5)
    for kind, method in [(Logged, "step"), (Sam, "step"), (Sam, "second_step")]:
        model = Line(world)
        optimiser = model.optimiser(kind, momentum=0.5)
        assert same(plain, model.run(getattr(optimiser, method), 10)), (kind, method)
        assert torch.equal(model.w.grad, plain.w.grad)


def test_step_may_be_wrapped_or_taken_before_or_after(world):
    plain, _ = trained(world, 10)
    for order in ["scheduler first", "scheduler last", "step first"]:
        model = Line(world)
        optimiser = SGD(model.parameters(), 0.1)
        early = optimiser.step
        schedulers = [StepLR(optimiser, 99)] if order == "scheduler first" else []
        decentralize(optimiser, 0.5, 3)
        schedulers.append(StepLR(optimiser, 99))
        assert same(plain, model.run(early if order == "step first" else optimiser.step, 10))


def test_a_step_that_raises_leaves_no_trace(world):
    plain, _ = trained(world, 10, momentum=0.5)
    model, optimiser = trained(world, 4, momentum=0.5)
    with pytest.raises(ZeroDivisionError):
        optimiser.step(lambda: 1 / 0)
    assert same(plain, model.run(optimiser.step, 6))


def test_updates_that_no_step_makes_are_refused(world):
    if world.size == 1:
        return
    model, optimiser = trained(world, 1, kind=ByHand)
    with refused("the ranks are training apart"):
        model.run(optimiser.second_step, 110)
    model, optimiser = trained(world, 0, kind=ByHand)
    model.run(optimiser.second_step, 5)
    with refused("dppsp has counted no step"), mean_parameters(model):
        pass
    optimiser.step()


def test_a_plain_optimiser_may_fine_tune_but_gives_no_mean(world):
    model, _ = trained(world, 6)
    alone = copy.deepcopy(model)
    alone.run(SGD(alone.parameters(), 0.01).step, 110)
    with warned(world, "the ranks are training apart"):
        model.run(SGD(model.parameters(), 0.01).step, 110)
    if world.size > 1:
        with refused("call decentralize for any other optimiser"), mean_parameters(model):
            pass


def test_other_changes_between_steps_are_legal(world):
    model, optimiser = trained(world, 1)
    second = model.optimiser()

    def step():
        optimiser.step()
        model.w.data.clamp_(-9, 9)
        model.load_state_dict(copy.deepcopy(model.state_dict()))

    # Long accumulation, and a long rest of the second optimiser.
    model.run(lambda: None, 110).run(step, 200)
    assert model.error() < 1e-8
    assert model.run(second.step, 200).error() < 1e-8


def test_a_long_line_search_is_one_step(world):
    x = nn.Parameter(torch.zeros(300, dtype=torch.float64))
    optimiser = LBFGS([x], max_iter=120, history_size=1, tolerance_change=0, tolerance_grad=0)
    decentralize(optimiser, alpha=1e9, steps=1)
    losses = []

    def closure():
        x.grad = None
        losses.append((torch.logspace(-4, 0, 300) * (x - 1).square()).sum())
        losses[-1].backward()
        return losses[-1]

    optimiser.step(closure)
    assert len(losses) > 110


def test_a_replaced_or_resized_parameter_is_refused(world):
    model, optimiser = trained(world, 1)
    optimiser.param_groups[0]["params"][1] = nn.Parameter(model.v.detach().clone())
    with refused("has been replaced or resized"):
        optimiser.step()
    model.v = optimiser.param_groups[0]["params"][1]
    assert model.run(model.optimiser().step, 200).error() < 1e-8
    model, optimiser = trained(world, 1, kind=Adam)
    model.v.data = torch.zeros(9, dtype=torch.float64)
    with refused("parameter 1 of optimiser"):
        optimiser.step()
    with warned(world, "set anew"):
        assert model.run(model.optimiser().step, 200).error() < 1e-8


def test_a_lone_node_names_what_is_not_finite(world):
    if world.size > 1:
        return
    model, optimiser = trained(world, 3)
    model.v.data[1] = torch.inf
    with refused("with shape [3], holds a NaN or an infinity on rank 0, first seen after step 4"):
        model.run(optimiser.step, 3)
    with refused("`v` of optimiser"), mean_parameters(model):
        pass


def test_other_threads_may_look_and_collect_but_not_train(world):
    found = []

    def look():
        found.append((world.is_first, world.lost, world.bytes_sent))
        gc.collect()
        with refused("only the thread that called dppsp.init"):
            kept.run(its.step, 1)
        found.append(weight())

    kept, its = trained(world, 3, kind=Adam)
    gc.disable()
    weight = weakref.ref(trained(world, 3)[0].w)
    thread = threading.Thread(target=look)
    thread.start()
    thread.join()
    gc.enable()
    assert found == [(world.rank == 0, [], world.bytes_sent), None]
    assert kept.run(its.step, 3).error() < 2


def test_compiled_models_and_steps(world):
    """It comes last, since in PyTorch 2.1 it changes all optimisers for good."""
    plain, _ = trained(world, 10, momentum=0.5)
    model, optimiser = trained(world, 2, momentum=0.5)
    model.forward = torch.compile(model.forward, backend="eager")
    model.run(optimiser.step, 3).run(torch.compile(optimiser.step, backend="eager"), 5)
    assert same(plain, model) and same(plain, trained(world, 10, momentum=0.5)[0])
