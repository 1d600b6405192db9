"""Times whole runs of dppsp and PyTorch to a fixed sample score, on shards sorted by label.

    python network.py MNIST_FOLDER [TRAINER...]

It must run in a network namespace of its own, as scripts/bench-network.sh arranges.
"""

from __future__ import annotations

import math
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from jobs import FIRST_SCORE, MPIRUN, SCORE_EVERY, TCP, Settings, throttle, train
from runs import call, print_table, spread

RANKS, SEEDS = 4, (3, 4, 5)
TARGET = 60.0  # The Fréchet distance.
MOST_STEPS = 10_000
# All ranks share one link of this rate.
MEGABITS = 100

# The seconds to the target, given the settings, the run's folder, and whether the link is slow.
Trainer = Callable[[Settings, Path, bool], float]


def ours(steps: int, settings: Settings, run: Path, is_slow: bool) -> float:
    """The run is resumed from score to score, and keeps count of its seconds."""
    settings = {**settings, "solver.inner.steps": steps, "solver.inner.step": "auto"}
    settings["problem.score_every"] = MOST_STEPS
    if is_slow:
        settings["network.link_mbps"] = MEGABITS / RANKS
    for done in range(FIRST_SCORE, MOST_STEPS + 1, SCORE_EVERY):
        settings["solver.rounds"] = done // steps
        cost = train(RANKS, run, settings, TCP * is_slow, "gan-uneven.toml", "--resume")
        print(f"  {done} steps, {cost.seconds:.1f} s: {cost.score}", file=sys.stderr)
        if cost.score is not None and cost.score <= TARGET:
            return cost.seconds
    return math.inf


def pytorch(method: str, config: str, settings: Settings, run: Path, _: bool) -> float:
    """A short run of dppsp first makes the folder, whose settings the baseline reads."""
    train(RANKS, run, {**settings, "solver.rounds": 1, "solver.inner.steps": 25}, config=config)
    script = [sys.executable, str(Path(__file__).with_name("baseline.py")), method, str(run)]
    output, _peak = call([MPIRUN, "-n", str(RANKS), *script, str(MOST_STEPS), str(TARGET)])
    seconds, reached = map(float, output.split())
    print(f"  {seconds:.1f} s: {reached}", file=sys.stderr)
    return seconds if reached <= TARGET else math.inf


# Each trainer, and whether it is timed in shared memory too. DDP averages every gradient, so the
# steps for random shards suit it.
TRAINERS: dict[str, tuple[Trainer, bool]] = {
    "dppsp-5": (partial(ours, 5), True),
    "dppsp-25": (partial(ours, 25), True),
    "ddp-powersgd": (partial(pytorch, "ddp-powersgd", "gan.toml"), False),
    "local-sgd": (partial(pytorch, "local-sgd", "gan-uneven.toml"), False),
}


def main() -> None:
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    names = sys.argv[2:] or list(TRAINERS)
    for unknown in set(names) - set(TRAINERS):
        raise SystemExit(f"there is no trainer {unknown}; choose among {', '.join(TRAINERS)}")
    shards: Settings = {"data.path": Path(sys.argv[1]).resolve(), "data.split": "by-label"}
    seconds: dict[tuple[str, bool], list[float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        # They take turns, so that a slow spell of the machine hits them all.
        for seed in SEEDS:
            for name in names:
                trainer, has_fast_run = TRAINERS[name]
                for is_slow in [False] * has_fast_run + [True]:
                    print(name, "throttled" * is_slow, "seed", seed, file=sys.stderr)
                    throttle(f"{MEGABITS}mbit" if is_slow else None)
                    shutil.rmtree(run := Path(folder, "run"), ignore_errors=True)
                    taken = trainer({**shards, "seed": seed}, run, is_slow)
                    seconds.setdefault((name, is_slow), []).append(taken)
    cells = {key: spread(values, 0) for key, values in seconds.items()}
    rows = [f"{name} | {cells.get((name, False), '')} | {cells[name, True]}" for name in names]
    print_table(f"trainer | shared memory, s | {MEGABITS} Mbit/s, s", rows)


if __name__ == "__main__":
    main()
