"""The shipped GANs on 4 nodes: against other methods, on even and on label-sorted shards, with the
automatic step, and with coarser arithmetic and messages."""

import statistics
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tables import cell, print_header, print_row
from trainer import Result, Run, Trainer

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
NODES, STEPS, SEEDS = 4, 6000, 5

Settings = dict[str, object]
# Makes a count of steps or seeds smaller, for a trial.
Shrunk = Callable[[int], int]

ALLREDUCE: Settings = {"solver.method": "allreduce"}
GOSSIP: Settings = {"solver.method": "gossip"}
AUTO: Settings = {"solver.inner.method": "gradient", "solver.inner.step": "auto"}
SELDOM: Settings = {**AUTO, "solver.inner.steps": 25}
VARIANTS: dict[str, dict[str, Settings]] = {
    "gan.toml": {"dppsp": {}, "auto": AUTO, "gossip": GOSSIP, "allreduce": ALLREDUCE},
    "gan-adam.toml": {"dppsp": {}},
    "gan-uneven.toml": {
        "dppsp": {},
        "auto": AUTO,
        "gossip": GOSSIP,
        # Under all-reduce the shards do not matter, so the steps of gan.toml suit it.
        "allreduce": {**ALLREDUCE, "solver.inner.step.x": 0.8, "problem.average_steps": 600},
        "240-exchanges": SELDOM,
        "gossip-240-exchanges": {**SELDOM, **GOSSIP},
    },
}
BF16: Settings = {"problem.precision": "bf16"}
ROUNDINGS: dict[str, Settings] = {
    "f32": {"problem.precision": "f32"},
    "bf16": BF16,
    "bf16-8-bit": {**BF16, "solver.compression": "8-bit"},
    "bf16-4-bit": {**BF16, "solver.compression": "4-bit"},
}

ADAM: Settings = {"solver.inner.method": "adam", "solver.inner.step": 0.001, "solver.alpha": 300}
GRADIENT: Settings = {"solver.inner.method": "gradient", "solver.alpha": "{x=100,y=20}"}
TUNED: Settings = {**GRADIENT, "solver.inner.step": "{x=0.8,y=0.1}"}
AS_SHIPPED: Settings = {}
# Each larger network's steps and seeds, and its settings for gradient steps and for Adam.
LARGER = {
    "mnist-mlp.toml": (6000, 3, TUNED, ADAM),
    "mnist-dcgan.toml": (2000, 1, TUNED, ADAM),
    "celeba-32.toml": (3000, 1, {**GRADIENT, "solver.inner.step": "{x=0.04,y=0.02}"}, AS_SHIPPED),
}


def over_seeds(
    trainer: Trainer, config: str, name: str, settings: Settings, seeds: int, steps: int
) -> list[Result]:
    only_at_the_end: Settings = {"output.log_every": steps}
    run = Run(f"{Path(config).stem}/{name}", NODES, {**only_at_the_end, **settings})
    return replace(trainer, config=CONFIGS / config).over_seeds(run, seeds, steps)


def gigabytes(results: list[Result]) -> str:
    return f"{statistics.mean(result['bytes_sent'] for result in results) / 1e9:.1f}"


def by_seed(results: list[Result], score: str, digits: int) -> str:
    return ", ".join(f"{r[score]:.{digits}f}" if r.get(score) else "diverged" for r in results)


def compare(trainer: Trainer, shrunk: Shrunk) -> None:
    titles = ("frechet", "by seed", "fewest classes on a node", "GB sent")
    print_header("configuration", "variant", *titles)
    for config, variants in VARIANTS.items():
        for name, settings in variants.items():
            results = over_seeds(trainer, config, name, settings, shrunk(SEEDS), shrunk(STEPS))
            classes = min(result.get("classes_worst_node") or 0 for result in results)
            scores = cell(results, "frechet"), by_seed(results, "frechet", 0)
            print_row(config, name, *scores, f"{classes:.0f}", gigabytes(results))


def compare_roundings(trainer: Trainer, shrunk: Shrunk) -> None:
    print_header("variant", "frechet", "GB sent")
    seeds, steps = shrunk(SEEDS), shrunk(STEPS)
    for name, settings in ROUNDINGS.items():
        results = over_seeds(trainer, "gan.toml", name, settings, seeds, steps)
        print_row(name, cell(results, "frechet"), gigabytes(results))


def compare_steps(trainer: Trainer, config: str, shrunk: Shrunk) -> None:
    """A larger network with tuned gradient steps, with automatic ones, and with Adam."""
    steps, seeds, gradient, adam = LARGER[config]
    print_header(config, trainer.score, "by seed")
    for name, settings in {
        "gradient": gradient,
        "auto": {**GRADIENT, **AUTO},
        "adam": adam,
    }.items():
        results = over_seeds(trainer, config, name, settings, shrunk(seeds), shrunk(steps))
        print_row(name, cell(results, trainer.score), by_seed(results, trainer.score, 1))
