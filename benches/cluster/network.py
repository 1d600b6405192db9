"""Times dppsp and PyTorch to a fixed sample score over a throttled loopback.

It must run in a network namespace of its own, as scripts/bench-network.sh arranges.
"""

from __future__ import annotations

import csv
import math
import os
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from jobs import MPIRUN, TCP, Settings, score, throttle, train
from runs import call, print_table, spread

RANKS, SEEDS = 4, 3
TARGET = 60.0  # The Fréchet distance.
MOST_STEPS = 6000
SCORE_EVERY = 250  # Steps, on both sides.
# Each configuration's inner steps.
SHARDS = {"gan.toml": 25, "gan-uneven.toml": 5}
BASELINES = ("ddp", "local-sgd")
OURS: dict[str, Settings] = {"dppsp": {}, "dppsp 4-bit": {"solver.compression": "4-bit"}}
# Each network's rate, and the exchanges over which a step is timed on it.
NETWORKS = {"shared memory": (None, 80), "1 Gbit/s": ("1gbit", 40), "100 Mbit/s": ("100mbit", 10)}


@dataclass(frozen=True)
class Contestant:
    name: str
    config: str
    data: Path
    run: Path

    def dppsp_seconds(self, steps: int, more: Settings, options: tuple[str, ...] = ()) -> float:
        settings = {
            "data.path": self.data,
            "graph.kind": "ring",
            "solver.rounds": steps // SHARDS[self.config],
            **OURS.get(self.name, {}),
            **more,
        }
        # A baseline's generator may stand in for the last solution, which dppsp would not replace.
        shutil.rmtree(self.run, ignore_errors=True)
        return train(RANKS, self.run, settings, options, self.config).seconds

    def pytorch_seconds(self, steps: int, seed: int, snapshot_every: int = 0) -> float:
        """A short run of dppsp first makes the folder, whose settings the baseline reads."""
        self.dppsp_seconds(SHARDS[self.config], {"seed": seed})
        script = [sys.executable, str(Path(__file__).with_name("baseline.py")), self.name]
        arguments = [str(self.run), str(steps), str(snapshot_every)]
        return float(call([MPIRUN, "-n", str(RANKS), *script, *arguments])[0])

    def scores(self, seed: int) -> dict[int, float]:
        """By step, at least up to the target and at the end."""
        if self.name in OURS:
            every = SCORE_EVERY // SHARDS[self.config]
            logged: Settings = {"problem.score_every": every, "output.log_every": every}
            self.dppsp_seconds(MOST_STEPS, {"seed": seed, **logged})
            with (self.run / "metrics.csv").open() as file:
                return {int(row["steps"]): float(row["frechet"]) for row in csv.DictReader(file)}
        self.pytorch_seconds(MOST_STEPS, seed, SCORE_EVERY)
        scores: dict[int, float] = {}
        for step in range(SCORE_EVERY, MOST_STEPS + 1, SCORE_EVERY):
            if step == MOST_STEPS or steps_to_target(scores) == math.inf:
                scores[step] = score(self.run / f"step-{step}.safetensors", self.run)
        return scores

    def seconds_a_step(self, exchanges: int, is_throttled: bool, seed: int) -> float:
        if self.name == "ddp":
            return self.pytorch_seconds(2 * exchanges, seed) / (2 * exchanges)
        steps = exchanges * SHARDS[self.config]
        if self.name in BASELINES:
            return self.pytorch_seconds(steps, seed) / steps
        return self.dppsp_seconds(steps, {"seed": seed}, TCP if is_throttled else ()) / steps


def steps_to_target(scores: dict[int, float]) -> float:
    return min((step for step, score in scores.items() if score <= TARGET), default=math.inf)


def compare(contestants: list[Contestant]) -> None:
    throttle(None)
    scores = {c: [c.scores(seed) for seed in range(SEEDS)] for c in contestants}
    steps = {c: list(map(steps_to_target, scores[c])) for c in contestants}
    cells = {
        c: [c.name, spread([s[MOST_STEPS] for s in scores[c]], 0), spread(steps[c], 0)]
        for c in contestants
    }
    print(*cells.values(), sep="\n", file=sys.stderr)
    for rate, exchanges in NETWORKS.values():
        throttle(rate)
        seconds: dict[Contestant, list[float]] = {c: [] for c in contestants}
        # They take turns, so that a slow spell of the machine hits them all.
        for seed in range(SEEDS):
            for c in contestants:
                seconds[c].append(steps[c][seed] * c.seconds_a_step(exchanges, bool(rate), seed))
        for c in contestants:
            cells[c].append(spread(seconds[c], 1))
    titles = [contestants[0].config, "last score", f"steps to {TARGET:g}"]
    titles += [f"{network}, s" for network in NETWORKS]
    print_table(" | ".join(titles), [" | ".join(row) for row in cells.values()])
    sys.stdout.flush()


def main() -> None:
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    data = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        for config in SHARDS:
            # DDP averages every gradient, so it does not matter how its shards are cut.
            names = [name for name in (*BASELINES, *OURS) if name != "ddp" or config == "gan.toml"]
            compare([Contestant(name, config, data, Path(folder, "run")) for name in names])


if __name__ == "__main__":
    main()
