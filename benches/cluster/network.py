"""Times whole runs of dppsp and PyTorch to a fixed sample score, on shards sorted by label.

    python network.py MNIST_FOLDER [TRAINER...]

It must run in a network namespace of its own, as scripts/bench-network.sh arranges.
"""

from __future__ import annotations

import csv
import math
import os
import sys
import tempfile
import time
from pathlib import Path

from jobs import MPIRUN, SCORE_EVERY, TCP, Settings, throttle, train
from runs import call, print_table, spread

RANKS, SEEDS = 4, (3, 4, 5)
TARGET = 60.0  # The Fréchet distance.
ROUND_STEPS, MOST_STEPS = 200, 6000
# All ranks share one link of this rate.
MEGABITS = 100
SLOW = f"{MEGABITS} Mbit/s"

# By trainer and link: the seconds of training, and those from launch to exit.
Times = dict[tuple[str, str], tuple[float, float]]


def rounds_to_target(settings: Settings, run: Path) -> int | None:
    """The link changes no bit, so this need not be slow."""
    every = SCORE_EVERY // ROUND_STEPS
    scored: Settings = {**settings, "problem.score_every": every, "output.log_every": every}
    for steps in (2 * MOST_STEPS // 3, MOST_STEPS):
        more = {**scored, "solver.rounds": steps // ROUND_STEPS}
        train(RANKS, run, more, existing="--resume" if steps == MOST_STEPS else "--overwrite")
        with (run / "metrics.csv").open() as file:
            for row in csv.DictReader(file):
                if float(row["frechet"]) <= TARGET:
                    return int(row["round"])
    return None


def ours(settings: Settings, run: Path) -> Times:
    settings = {**settings, "solver.inner.steps": ROUND_STEPS}
    rounds, times = rounds_to_target(settings, run), {}
    # It logs and saves as it does by default.
    settings |= {"solver.rounds": rounds, "output.log_every": 10, "output.checkpoint_every": 50}
    for link in ("shared memory", SLOW):
        throttle(f"{MEGABITS}mbit" if link == SLOW else None)
        began = time.perf_counter()
        seconds = train(RANKS, run, settings, TCP * (link == SLOW)).seconds if rounds else math.inf
        times["dppsp", link] = (seconds, time.perf_counter() - began if rounds else math.inf)
    return times


def ddp(settings: Settings, run: Path) -> Times:
    """One step of dppsp first makes the settings and the weights that the baseline starts from."""
    train(RANKS, run, {**settings, "solver.rounds": 1, "solver.inner.steps": 1})
    throttle(f"{MEGABITS}mbit")
    script = [sys.executable, str(Path(__file__).with_name("baseline.py")), "ddp-powersgd", str(run)]
    output, _peak = call([MPIRUN, "-n", str(RANKS), *script, str(MOST_STEPS), str(TARGET)])
    seconds, reached = map(float, output.split())
    return {("DDP with PowerSGD", SLOW): (seconds if reached <= TARGET else math.inf, math.nan)}


TRAINERS = {"dppsp": ours, "ddp-powersgd": ddp}


def main() -> None:
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    names = sys.argv[2:] or list(TRAINERS)
    for unknown in set(names) - set(TRAINERS):
        raise SystemExit(f"there is no trainer {unknown}; choose among {', '.join(TRAINERS)}")
    shards: Settings = {"data.path": Path(sys.argv[1]).resolve(), "data.split": "by-label"}
    turns: list[Times] = []
    with tempfile.TemporaryDirectory() as folder:
        # They take turns, so that a slow spell of the machine hits them all.
        for seed in SEEDS:
            turns.append({})
            for name in names:
                throttle(None)
                turns[-1] |= TRAINERS[name]({**shards, "seed": seed}, Path(folder, f"{name}-{seed}"))
            print("seed", seed, turns[-1], file=sys.stderr)
    rows = []
    for key in turns[0]:
        training, whole = (list(times) for times in zip(*(turn[key] for turn in turns)))
        cells = spread(training, 1), "" if math.isnan(whole[0]) else spread(whole, 1)
        rows.append(" | ".join((*key, *cells)))
    print_table("trainer | link | training, s | from launch to exit, s", rows)


if __name__ == "__main__":
    main()
