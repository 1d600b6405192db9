"""Runs dppsp under mpirun, reads what a run cost, and slows the network."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from runs import REPOSITORY, call

MPIRUN = os.environ.get("MPIRUN", "mpirun")
TCP = ("--mca", "pml", "ob1", "--mca", "btl", "tcp,self", "--mca", "btl_tcp_if_include", "lo")
# The steps at which a run to a target is scored.
FIRST_SCORE, SCORE_EVERY = 1400, 200

Settings = dict[str, object]


@dataclass(frozen=True)
class Cost:
    seconds: float  # Computing and waiting, without start-up and logging.
    steps: int
    rounds: int
    bytes_sent: int
    megabytes: float  # The peak of the largest process.
    score: float | None


def train(
    ranks: int,
    run: Path,
    settings: Settings,
    mpi_options: tuple[str, ...] = (),
    config: str = "gan.toml",
    existing: str = "--overwrite",
) -> Cost:
    defaults: Settings = {
        "output.dir": run,
        "output.checkpoint_every": 0,
        "output.log_every": 1_000_000,
        "job.threads": 1,
    }
    command = [MPIRUN, "-n", str(ranks), *mpi_options, os.environ["DPPSP"], existing]
    command += ["--config", str(REPOSITORY / "configs" / config)]
    for key, value in {**defaults, **settings}.items():
        command += ["--set", f"{key}={value}"]
    output, megabytes = call(command)
    summary = json.loads(output)
    seconds = summary["compute_seconds"] + summary["wait_seconds"]
    counts = summary["steps"], summary["round"], summary["bytes_sent"]
    return Cost(seconds, *counts, megabytes, summary.get("frechet"))


def score(generator: Path, run: Path) -> float:
    """The Fréchet distance of another program's generator, which replaces the run's solution."""
    shutil.rmtree(run / "checkpoints", ignore_errors=True)
    generator.replace(run / "solution.safetensors")
    output, _ = call([os.environ["DPPSP"], "score", str(run), "--json"])
    return float(json.loads(output)["frechet"])


def throttle(rate: str | None) -> None:
    """Call it only in a network namespace of the benchmark's own."""
    subprocess.run(["tc", "qdisc", "del", "dev", "lo", "root"], check=False, capture_output=True)
    if rate:
        call(f"tc qdisc add dev lo root tbf rate {rate} burst 256kb latency 200ms".split())
