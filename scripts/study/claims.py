"""The paper's experiments: one group of runs for each claim."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from trainer import Result, Run, Trainer

GRAPHS = Path(__file__).resolve().parents[2] / "graphs"
STAGES = (2340, 4680, 9360, 18720, 28080)
SEEDS = 5
# Runs on more nodes than this cost most and vary least, so they get fewer seeds.
MANY_NODES, FEWER_SEEDS = 10, 3

# For each run's name and each number of steps, a result for each seed.
Group = dict[str, dict[int, list[Result]]]


@dataclass(frozen=True)
class Tuned:
    sgd: Run
    adam: Run
    dppsp: Run

    def by_nodes(self, *counts: int) -> list[Run]:
        def on(nodes: int) -> Run:
            graph: dict[str, object] = {"graph.file": GRAPHS / f"random-{nodes}-p0.4.edges"}
            return self.dppsp.but(f"dppsp-{nodes}", nodes, graph if nodes > 1 else {})

        return [self.sgd, self.adam, *map(on, counts)]

    def by_edges(self) -> list[Run]:
        return [
            self.dppsp.but(
                f"dppsp-{edges}-edges", 10, {"graph.file": GRAPHS / f"random-10-e{edges}.edges"}
            )
            for edges in (21, 27, 45)
        ]


def measure(
    trainer: Trainer, runs: list[Run], stages: tuple[int, ...], seeds: Callable[[Run], int]
) -> Group:
    """Takes all runs through one stage before the next, so that early results come first."""
    group: Group = {run.name: {} for run in runs}
    for steps in stages:
        for run in runs:
            group[run.name][steps] = trainer.over_seeds(run, seeds(run), steps)
    return group
