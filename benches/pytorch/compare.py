"""Times one inner step in dppsp and in PyTorch, and prints the tables of docs/performance.md."""

import argparse
import csv
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import runs
from runs import print_table


@dataclass(frozen=True)
class Model:
    name: str
    config: str
    batch: int
    rounds: int  # That are timed in one turn.
    # The generator is averaged at every step early in a run, and less often later.
    untimed: int = 4


@dataclass(frozen=True)
class Case:
    model: Model
    precision: str
    threads: int = 1

    def __str__(self) -> str:
        return f"{self.model.name}, batch {self.model.batch} | {self.precision}"


@dataclass(frozen=True)
class Timing:
    turns: list[dict[str, float]]  # Milliseconds by contestant.
    megabytes: float
    torch: dict[str, Any]

    def median(self, contestant: str) -> float:
        return statistics.median(turn[contestant] for turn in self.turns)

    @property
    def best_torch(self) -> str:
        return min(("eager", "compiled"), key=self.median)

    def speed_up(self, over: str = "") -> str:
        ratios = [turn[over or self.best_torch] / turn["dppsp"] for turn in self.turns]
        return f"**{statistics.median(ratios):.2f}×** ({min(ratios):.2f}–{max(ratios):.2f})"


SMALL = Model("small MLP", "gan.toml", 64, rounds=50)
LARGE = Model("large MLP", "mnist-mlp.toml", 128, rounds=6)
SMALL_BATCH = Model("large MLP", "mnist-mlp.toml", 16, rounds=16)
DCGAN = Model("MNIST DCGAN", "mnist-dcgan.toml", 128, rounds=1, untimed=1)
CASES = [
    *(Case(model, "f32") for model in (SMALL, LARGE, SMALL_BATCH, DCGAN)),
    *(Case(model, "bf16") for model in (SMALL, LARGE, DCGAN)),
    *(Case(model, "f32", threads=2) for model in (LARGE, DCGAN)),
]
ROUND_STEPS = 24  # Three times the steps between penalties.
TURNS = 7
LIBRARIES = ("ndarray", "faer")


def time_dppsp(case: Case, binary: Path, images: Path, run: Path) -> tuple[float, float]:
    """A step's mean milliseconds, and the peak memory in MB."""
    settings: dict[str, object] = {
        "data.path": images,
        "data.batch": case.model.batch,
        "problem.precision": case.precision,
        "job.threads": case.threads,
        "solver.rounds": case.model.untimed + case.model.rounds,
        "solver.inner.steps": ROUND_STEPS,
        # A lone node has no proximal term under the automatic α.
        "solver.alpha": 100.0,
        "output.log_every": 1,
    }
    megabytes = runs.train(binary, case.model.config, run, settings)
    with (run / "metrics.csv").open() as file:
        clock = [float(row["compute_seconds"]) for row in csv.DictReader(file)]
    seconds = clock[-1] - clock[-1 - case.model.rounds]
    return 1e3 * seconds / case.model.rounds / ROUND_STEPS, megabytes


def measure(case: Case, binary: Path, products: Path, images: Path) -> Timing:
    """The contestants take turns, so that a slow spell of the machine hits them all."""
    run = images.with_name("run")
    _, megabytes = time_dppsp(case, binary, images, run)
    command = [sys.executable, str(Path(__file__).with_name("step.py")), str(run)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as torch:

        def answer() -> dict[str, Any]:
            assert torch.stdout is not None
            return dict(json.loads(torch.stdout.readline() or sys.exit("step.py failed")))

        facts, turns = answer(), []
        for _ in range(TURNS):
            print(file=torch.stdin, flush=True)
            turn = {**answer(), "dppsp": time_dppsp(case, binary, images, run)[0]}
            if case.threads > 1:
                turn["one thread"] = time_dppsp(replace(case, threads=1), binary, images, run)[0]
            if case.model != DCGAN and case == Case(case.model, "f32"):
                turn |= json.loads(runs.call([str(products), str(facts["linear_layers"])])[0])
            turns.append(turn)
    return Timing(turns, megabytes, facts)


def speed_row(case: Case, timing: Timing, peak: float) -> str:
    times = [f"{timing.median(name):.2f}" for name in ("dppsp", "eager", "compiled")]
    rate = timing.torch["operations"] / timing.median("dppsp") / 1e6
    return (
        f"{case} | {' | '.join(times)} | {timing.speed_up()} | "
        f"{rate:.0f} ({rate / peak:.0%}) | {timing.megabytes:.0f} | "
        f"{timing.torch['megabytes']:.0f}"
    )


def threads_row(case: Case, timing: Timing) -> str:
    return (
        f"{case} | {timing.median('dppsp'):.2f} | {timing.median('one thread'):.2f} | "
        f"{timing.speed_up('one thread')} | "
        f"{timing.median(timing.best_torch):.2f} | {timing.speed_up()}"
    )


def report(timings: dict[Case, Timing], peaks: dict[str, Any]) -> None:
    version = next(iter(timings.values())).torch["version"]
    rates = [f"{peaks[kind]:.0f} GFLOP/s in {kind}" for kind in ("f32", "bf16") if peaks[kind]]
    print(f"PyTorch {version}. One core's FMA peak: {', '.join(rates)}.")
    print_table(
        "model | precision | dppsp, ms | PyTorch eager, ms | PyTorch compiled, ms | speed-up | "
        "dppsp GFLOP/s (of peak) | dppsp, MB | PyTorch, MB",
        [speed_row(c, t, peaks[c.precision]) for c, t in timings.items() if c.threads == 1],
    )
    print_table(
        "model, 2 threads | precision | dppsp, ms | on 1 thread, ms | over 1 thread | "
        "PyTorch, ms | speed-up",
        [threads_row(case, timing) for case, timing in timings.items() if case.threads == 2],
    )
    print_table(
        "model | precision | dppsp's whole step, ms | ndarray's products, ms | faer's products, ms",
        [
            f"{case} | {' | '.join(f'{t.median(name):.2f}' for name in ('dppsp', *LIBRARIES))}"
            for case, t in timings.items()
            if LIBRARIES[0] in t.turns[0]
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("products", type=Path, help="the program in benches/products")
    parser.add_argument(
        "only", nargs="?", default="", help="time only models with this in the name"
    )
    arguments = parser.parse_args()
    peaks = json.loads(runs.call([str(arguments.products)])[0])
    cases = [c for c in CASES if peaks[c.precision] and arguments.only in c.model.name]
    if not cases:
        parser.error(f"no model has {arguments.only!r} in its name; try MLP or DCGAN")
    # Otherwise glibc returns PyTorch's large temporaries to the system at every step.
    os.environ["MALLOC_MMAP_THRESHOLD_"] = os.environ["MALLOC_TRIM_THRESHOLD_"] = str(1 << 30)
    timings = {}
    with tempfile.TemporaryDirectory() as folder:
        os.environ.setdefault("TORCHINDUCTOR_CACHE_DIR", f"{folder}/compiled")
        pixels = random.Random(0).randbytes(1000 * runs.PIXELS)
        images = runs.write_images(Path(folder, "images-idx3-ubyte"), pixels, repeats=60)
        runs.write_labels(Path(folder, "labels-idx1-ubyte"), 60_000)
        for case in cases:
            print(f"timing {case} | {case.threads} thread(s)", file=sys.stderr)
            timings[case] = measure(case, arguments.binary, arguments.products, images)
    report(timings, peaks)


if __name__ == "__main__":
    main()
