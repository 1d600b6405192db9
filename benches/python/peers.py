"""Trains the GAN example under dppsp and its peers, and prints the table of docs/performance.md.

It must run in a network namespace of its own, as scripts/bench-python.sh arranges.
"""

from __future__ import annotations

import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import ports
import torch
from jobs import MPIRUN, TCP, score, throttle, train
from runs import call, print_table, spread
from safetensors.torch import save_file

RANKS, SEEDS, STEPS, TIMED_STEPS = 4, 3, 6000, 150
# The generator's and the critic's. DDP has those of gan.toml, since its shards do not matter.
RATES = {"dppsp": (0.3, 0.1), "DDP": (0.8, 0.1), "local SGD": (0.3, 0.1), "decent-dp": (0.3, 0.1)}


@dataclass(frozen=True)
class Contestant:
    name: str
    script: Path
    data: Path

    def seconds(self, steps: int, seed: int) -> float:
        """Trains in the working directory."""
        launcher = [MPIRUN, "-n", str(RANKS), *TCP, sys.executable]
        if self.name != "dppsp":
            launcher = [sys.executable, "-m", "torch.distributed.run", f"--nproc-per-node={RANKS}"]
        options = ["--data", self.data, "--steps", steps, "--seed", seed]
        options += ["--rates", *RATES[self.name]]
        return float(call([*launcher, str(self.script), *map(str, options)])[0].split()[-1])

    def score_and_gigabytes(self, seed: int, run: Path) -> tuple[float, float]:
        before = loopback_bytes()
        self.seconds(STEPS, seed)
        sent, saved = loopback_bytes() - before, Path("generator.safetensors")
        save_file({f"generator.{k}": v for k, v in torch.load("generator.pt").items()}, saved)
        return score(saved, run), sent / 1e9


def loopback_bytes() -> int:
    return int(Path("/proc/net/dev").read_text().split("lo:")[1].split()[0])


def compare(data: Path) -> None:
    run, scripts = Path("run").resolve(), ports.scripts()
    train(RANKS, run, {"data.path": data, "solver.rounds": 1})
    contestants = [Contestant(name, Path(f"gan-{i}.py"), data) for i, name in enumerate(scripts)]
    cells = {}
    for c in contestants:
        c.script.write_text(scripts[c.name])
        scores, sent = zip(*(c.score_and_gigabytes(seed, run) for seed in range(SEEDS)))
        cells[c] = [c.name, spread(list(scores), 0), f"{max(sent):.1f}"]
        print(*cells[c], file=sys.stderr)
    throttle("1gbit")
    # They take turns, so that a slow spell of the machine hits them all.
    turns = [{c: c.seconds(TIMED_STEPS, seed) for c in contestants} for seed in range(SEEDS)]
    for c in contestants:
        cells[c].append(spread([turn[c] * STEPS / TIMED_STEPS for turn in turns], 0))
        cells[c].append(str(ports.lines_changed(scripts[c.name])))
    header = "under | frechet | GB sent | at 1 Gbit/s, s | lines changed"
    print_table(header, [" | ".join(row) for row in cells.values()])


def main() -> None:
    os.environ.update(GLOO_SOCKET_IFNAME="lo", PYTHONPATH=str(ports.EXAMPLES))
    data = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        compare(data)


if __name__ == "__main__":
    main()
