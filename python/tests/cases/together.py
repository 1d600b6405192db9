"""Unequal shards, deciding together, saving a job and watching it."""

import csv
import gc
import json
import random
from pathlib import Path

import dppsp
import numpy as np
import torch
from dppsp.torch import decentralize, load_job, mean_parameters, save_job
from game import refused
from line import Line, same, trained, warned
from torch import nn
from torch.optim import SGD, Adam
from torch.optim.lr_scheduler import StepLR

ROWS = [9000, 500, 200]


def pooled_answer(world):
    ranks = np.arange(world.size)
    return np.average(ranks, weights=(ranks + 1) * np.array(ROWS[: world.size]))


def weighted(world, model, kind=SGD, rate=0.1, **options):
    return decentralize(kind(model.parameters(), rate), weight=ROWS[world.rank], **options)


def test_weights_give_the_pooled_answer(world):
    for graph, link_mbps, options in [
        ("ring", None, {}),
        ("path", None, {"steps": 3}),
        ("ring", 10, {"steps": 3}),
        ("ring", None, {"alpha": 0.5, "steps": 3, "compression": "8-bit"}),
    ]:
        world = dppsp.init(graph, link_mbps=link_mbps)
        model = Line(world)
        model.run(weighted(world, model, **options).step, 600)
        assert (model.values() - pooled_answer(world)).abs().max() < 1e-8, (graph, options)


def test_the_large_site_takes_its_own_steps_and_hardly_gives_way(world):
    # With its gradient scaled by its weight, this rate would diverge on rank 0.
    x = nn.Parameter(torch.ones(1, dtype=torch.float64))
    optimiser = decentralize(SGD([x], 0.9), weight=ROWS[world.rank])
    for step in range(1, 11):
        x.grad = x.detach() - world.rank
        optimiser.step()
        assert world.rank or abs(x.item() - 0.1**step) < (0.1 if step == 10 else 1e-12)


def test_the_mean_model_is_weighted(world):
    model = nn.BatchNorm1d(1)
    weighted(world, model, module=model)
    model.running_mean.fill_(world.rank)
    with mean_parameters(model):
        answer = np.average(range(world.size), weights=ROWS[: world.size])
        assert abs(model.running_mean.item() - answer) < 1e-6


def test_bad_weights_are_refused(world):
    for weight in [0, -1, float("nan"), "many"]:
        with refused("give a positive number"):
            decentralize(SGD(Line(world).parameters(), 0.1), weight=weight)
    if world.size > 1:
        with refused("weight is"):
            decentralize(SGD(Line(world).parameters(), 0.1), weight=world.rank or None)


class Stream:
    def __init__(self, count):
        self.count = count

    def __iter__(self):
        return iter(range(self.count))


def test_an_epoch_is_as_long_as_the_longest_loader(world):
    count, most = 2 * world.rank + 2, 2 * world.size
    for loader in [range(count), Stream(count), range(count) if world.rank else Stream(count)]:
        batches = world.batches(loader)
        for _ in range(2):
            assert list(batches) == [index % count for index in range(most)]
    assert len(world.batches(range(count))) == most
    assert list(world.batches(index for index in range(3))) == [0, 1, 2]
    if world.size > 1:
        batches = world.batches([1] * world.rank)
        if world.rank == 0:
            with refused("the loader of rank 0 gives no batch"):
                list(batches)


def test_means_are_plain_values(world):
    middle = (world.size - 1) / 2
    for one in [world.rank, torch.tensor(world.rank, dtype=torch.bfloat16, requires_grad=True)]:
        assert type(world.mean(one)) is float and world.mean(one) == middle
    pairs = [("a", world.rank), ("b", {"c": torch.full((2,), world.rank)})]
    mean = world.mean(dict(pairs[:: -1 if world.rank else 1]))
    assert mean["a"] == middle and mean["b"]["c"].tolist() == [middle] * 2
    answer = np.average(range(world.size), weights=ROWS[: world.size])
    assert abs(world.mean(world.rank, weight=ROWS[world.rank]) - answer) < 1e-15
    assert world.mean(float("nan") if world.rank else 7, weight=not world.rank) == 7
    with refused("the value['a'] is a str"):
        world.mean({"a": "1"})


def test_any_value_is_gathered_or_broadcast(world):
    assert world.gather({"x" * 5000: world.rank}) == [{"x" * 5000: r} for r in range(world.size)]
    assert world.broadcast(None if world.rank else "first") == "first"
    assert world.broadcast(world.rank, world.size - 1) == world.size - 1
    Path(f"came-{world.rank}").touch()
    world.barrier()
    assert len(list(Path().glob("came-*"))) == world.size
    with refused("root is 9"):
        world.broadcast(0, 9)


def noisy(world, folder, epochs):
    model = Line(world)
    optimiser = weighted(world, model, Adam, steps=3)
    job = {"optimizer": optimiser, "model": model, "decay": StepLR(optimiser, 1, 0.9)}
    for seed in [torch.manual_seed, np.random.seed, random.seed]:
        seed(world.rank)
    for epoch in range(load_job(folder, **job, epoch=0)["epoch"], epochs):
        for _ in range(7):
            optimiser.zero_grad()
            (model() * (torch.rand(()) + np.random.rand() + random.random())).backward()
            optimiser.step()
        job["decay"].step()
        save_job(folder, **job, epoch=epoch + 1)
    return model


def test_a_saved_job_goes_on_with_the_same_bits(world):
    whole, folder = noisy(world, "whole", 5), Path("parts")
    noisy(world, folder, 2)
    name = f"rank-{world.rank}-of-{world.size}.pt"
    (folder / f"save-1-{name}").write_text("the user's")
    if world.rank == 1:
        # The others were killed before they had written theirs.
        (folder / f"save-3-{name}").write_bytes(Path("whole", f"save-5-{name}").read_bytes())
    assert same(whole, noisy(world, folder, 5))
    assert len(list(folder.glob(f"*-{name}"))) == 2
    assert (folder / f"save-1-{name}").read_text() == "the user's"


def test_a_save_that_does_not_fit_is_named(world):
    save_job("odd", rank=world.rank, filler=torch.zeros(5000))
    path = Path(f"odd/save-1-rank-{world.rank}-of-{world.size}.pt")
    with refused("has no `epoch`, but rank, filler"):
        load_job("odd", epoch=0)
    whole = path.read_bytes()
    path.write_bytes(whole[:9000] + b"\1" + whole[9001:])
    with refused("is damaged"):
        load_job("odd", rank=None)
    path.unlink()
    if world.rank == 0:
        path.with_name("save-1-rank-0-of-7.pt").write_bytes(whole)
    with warned(world, "so all go on from save-1-rank-0-of-7.pt"):
        assert load_job("odd", rank=None) == {"rank": 0}


def test_the_figures_are_those_of_the_method(world):
    gc.collect()
    model, _ = trained(world, 3)
    first = world.stats()
    assert first["alpha"] == 0.5 and (first["disagreement"] > 1e-3) == (world.size > 1)
    model.run(model.optimiser().step, 600)
    last = world.stats()
    # At the answer, the correction cancels the node's own gradient.
    gradient = (world.rank + 1) * (model.values() - world.rank).norm()
    assert abs(last["correction"] - gradient) < 1e-5 and last["disagreement"] < 1e-12
    assert last["round"] - first["round"] == 200 and json.dumps(last)
    assert (last["bytes_sent"] > first["bytes_sent"]) == (world.size > 1)


def test_logged_values_reach_the_metrics_and_the_report(world):
    world = dppsp.init("ring", output="logged")
    model, before = Line(world), world.stats()["round"]
    optimiser = weighted(world, model, steps=2)
    for step in range(63):
        model.run(optimiser.step, 1)
        world.log(rank=torch.tensor(world.rank))
        if step == 50 and world.rank == world.size - 1:
            world.log(**{"late, <b>": 4})
    for name in ["round", "=1+1"]:
        with refused("cannot use the name"):
            world.log(**{name: 1})
    dppsp.init("ring")
    if world.rank == 0:
        rows = list(csv.DictReader(Path("logged/metrics.csv").read_text().splitlines()))
        answer = np.average(range(world.size), weights=ROWS[: world.size])
        assert all(abs(float(row["rank"]) - answer) < 1e-12 for row in rows)
        assert [row["late, <b>"] for row in rows if row["late, <b>"]] == ["4.0"]
        assert int(rows[-1]["round"]) == before + 31
        assert json.loads(Path("logged/summary.json").read_text())["status"] == "finished"
        page = Path("logged/report.html").read_text()
        assert "<h3>late, &lt;b&gt;</h3>" in page and "<h3>disagreement</h3>" in page


def test_a_loss_that_jumps_at_each_exchange_is_warned_of_once(world):
    def train(alpha):
        model = Line(world)
        optimiser = model.optimiser(alpha=alpha)
        for _ in range(200):
            world.log(loss=model())
            model.run(optimiser.step, 1)

    train("auto")
    with warned(world, "Leave alpha out"):
        train(300.0)
    train(300.0)
