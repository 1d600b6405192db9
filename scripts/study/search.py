"""Finds each contestant's steps, with the same effort for all."""

import math
import statistics

from trainer import Run, Trainer

TRIALS = 10
# Searches use seeds from here on, and reported runs those from 0.
FIRST_SEED = 100

# The solver, its inner method, and the steps for x and y that the search starts from.
# On one node, `gossip` is the inner solver alone.
CONTESTANTS = {
    "sgd": ("gossip", "gradient", (0.4, 0.05)),
    "adam": ("gossip", "adam", (0.002, 0.001)),
    "dppsp": ("dppsp", "gradient", (0.4, 0.05)),
}

Steps = tuple[float, float]


def with_steps(name: str, steps: Steps) -> Run:
    method, inner, _ = CONTESTANTS[name]
    settings: dict[str, object] = {
        "solver.method": method,
        "solver.inner.method": inner,
        "solver.inner.step": f"{{x={steps[0]:g},y={steps[1]:g}}}",
    }
    return Run(name, 1, settings)


def neighbours(steps: Steps) -> list[Steps]:
    x, y = steps
    return [(x, y / 2), (x / 2, y), (x, y * 2), (x * 2, y)]


def tune(trainer: Trainer, name: str, length: int, seeds: int) -> Run:
    """Each trial halves or doubles one step of the best pair that has an untried neighbour."""

    def mean_score(steps: Steps) -> float:
        trial = with_steps(name, steps).but(f"search/{name}-{steps[0]:g}-{steps[1]:g}", 1, {})
        runs = [trial.seeded(FIRST_SEED + seed) for seed in range(seeds)]
        scores = (trainer.result(run, length).get(trainer.score) for run in runs)
        return statistics.fmean(score or math.inf for score in scores)

    start = CONTESTANTS[name][2]
    tried = {start: mean_score(start)}
    while len(tried) < TRIALS:
        ranked = sorted(tried, key=tried.__getitem__)
        steps = next(new for old in ranked for new in neighbours(old) if new not in tried)
        tried[steps] = mean_score(steps)
    return with_steps(name, min(tried, key=tried.__getitem__))
