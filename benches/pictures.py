"""Scores the default GAN on a ring of four ranks. Finished runs are kept, and not made again."""

from __future__ import annotations

import argparse
import csv
import gzip
import json
import os
import statistics
import sys
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from runs import REPOSITORY, call, print_table, spread

SEEDS = (3, 4, 5)  # The recipe was chosen on others.
FASHION = Path("/usr/share/datasets/fashion-mnist")
# Each lab's share of the faces, and the matrix and the offset that give them its look.
LABS = [
    (0.5, np.eye(3), [0, 0, 0]),
    (0.25, np.full((3, 3), 1 / 3), [0, 0, 0]),
    (0.15, np.eye(3) / 2, [0, 0, 0]),
    (0.1, np.diag([0.6, 0.8, 1.0]), [0, 20, 50]),
]
FACES_STEPS, LONG_STEPS, SCORE_EVERY = 4000, 20_000, 2000
# The all-reduce takes the best of these on the first seed.
TRIED_STEPS = ("auto", "{x=1,y=0.05}", "{x=2,y=0.1}")

Settings = dict[str, object]


class Run:
    def __init__(self, folder: Path, settings: Settings, steps: int, length: int = 25) -> None:
        self.folder, ranks = folder, str(settings.get("ranks", 4))
        if not (folder / "summary.json").exists():
            given = {
                **{key: value for key, value in settings.items() if key != "ranks"},
                "graph.kind": "ring",
                "solver.rounds": steps // length,
                "solver.inner.steps": length,
                "problem.score_every": 1,
                "output.log_every": (SCORE_EVERY if steps == LONG_STEPS else steps) // length,
                "output.dir": folder,
            }
            command = [os.environ.get("MPIRUN", "mpirun"), "-n", ranks, os.environ["DPPSP"]]
            command += ["--resume", "--config", str(REPOSITORY / "configs/gan.toml")]
            print(folder.name, file=sys.stderr)
            try:
                call(command + [f"--set={key}={value}" for key, value in given.items()])
            except SystemExit:
                # A run that diverges is a result too.
                if not (folder / "summary.json").exists():
                    raise
        self.summary: dict[str, Any] = json.loads((folder / "summary.json").read_text())

    def last(self, score: str) -> float:
        return float(self.summary[score] if self.summary["status"] == "finished" else "inf")

    def curve(self, score: str) -> list[float]:
        with (self.folder / "metrics.csv").open() as file:
            return [float(row[score]) for row in csv.DictReader(file)]

    def dppsp(self, command: str, *options: str) -> str:
        return call([os.environ["DPPSP"], command, str(self.folder), *options])[0]


def idx(folder: Path, name: str, header: int) -> np.ndarray[Any, Any]:
    path = min(folder.glob(f"{name}*"))
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return np.frombuffer(content[header:], np.uint8)


def share_of_right_class(run: Run, mnist: Path) -> float:
    """By the nearest digit in MNIST's test set, which the run has not seen."""
    real = idx(mnist, "t10k-images", 16).reshape(-1, 784).astype(np.float32) / 127.5 - 1
    labels, path, right = idx(mnist, "t10k-labels", 8), run.folder / "drawn.npy", []
    for digit in range(10):
        run.dppsp("sample", "--class", str(digit), "--count", "200", "--out", str(path))
        distances = (real**2).sum(1) - 2 * np.load(path).reshape(-1, 784) @ real.T
        right.append(float((labels[distances.argmin(1)] == digit).mean()))
    return statistics.fmean(right)


def digits(options: argparse.Namespace) -> None:
    by_label: Settings = {"data.path": options.mnist, "data.split": "by-label"}
    cells: list[tuple[str, Settings, int]] = [
        ("by-label", by_label, 25),
        ("by-label", by_label, 100),
        ("labels-hidden", {**by_label, "problem.condition": "node"}, 25),
        ("random", {"data.path": options.mnist}, 25),
    ]
    rows = []
    for name, settings, length in cells:
        runs = [
            Run(options.out / f"{name}-{length}-{seed}", {**settings, "seed": seed}, 6000, length)
            for seed in SEEDS
        ]
        has_classes = "problem.condition" not in settings
        right = [100 * share_of_right_class(run, options.mnist) for run in runs if has_classes]
        scores = spread([run.last("frechet") for run in runs], 1)
        rows.append(f"{name} | {6000 // length} | {scores} | {spread(right, 0) if right else ''}")
    print_table("shards | exchanges | frechet | of the class asked for, %", rows)


def make_labs(celeba: Path, folder: Path, count: int, side: int) -> str:
    """Deals out the first `count` faces, and returns `data.path`."""
    files, first = sorted(celeba.glob("*.jpg"))[:count], 0
    for rank, (share, matrix, offset) in enumerate(LABS):
        own, first = files[first : first + round(share * count)], first + round(share * count)
        (folder / f"lab-{rank}").mkdir(parents=True, exist_ok=True)
        for file in own:
            if not (path := folder / f"lab-{rank}" / f"{file.stem}.png").exists():
                face = Image.open(file).convert("RGB").crop((15, 35, 163, 183)).resize((side, side))
                pixels = (np.asarray(face) @ matrix + offset).clip(0, 255).round()
                Image.fromarray(pixels.astype(np.uint8)).save(path)
    return str(folder / "lab-{rank}")


def faces(options: argparse.Namespace) -> None:
    path, score = make_labs(options.celeba, options.out / "faces", 4000, 32), "sliced_wasserstein"

    def train(name: str, seed: int, settings: Settings) -> Run:
        given = {"data.path": path, "seed": seed, **settings}
        return Run(options.out / f"faces-{name}-{seed}", given, FACES_STEPS)

    def pooled(step: str, seed: int) -> Run:
        settings: Settings = {"solver.method": "allreduce", "solver.inner.step": step}
        return train(f"allreduce-{TRIED_STEPS.index(step)}", seed, settings)

    ours = [train("dppsp", seed, {}) for seed in SEEDS]
    best = min(TRIED_STEPS, key=lambda step: pooled(step, SEEDS[0]).last(score))
    peers = [pooled(best, seed) for seed in SEEDS]
    rows = [
        f"{name} | {spread([run.last(score) for run in runs], 1)}"
        for name, runs in [("dppsp", ours), (f"allreduce, step {best}", peers)]
    ]
    print_table(f"trainer | {score}", rows)
    together, rows = [json.loads(run.dppsp("score", "--json"))["by_file"] for run in ours], []
    for rank in range(len(LABS)):
        shares = [run.summary["coverage"]["nodes"][rank] for run in ours]
        due = spread([100 * share["samples"] / share["data"] for share in shares], 0)
        own = spread([files[rank][score] for files in together], 1)
        alone: Settings = {"data.path": path.format(rank=rank), "ranks": 1}
        lone = train(f"alone-{rank}", SEEDS[0], alone).last(score)
        rows.append(f"{rank} | {due} | {own} | {lone:.1f}")
    print_table(f"lab | of its due share, % | {score} | alone", rows)


def long(options: argparse.Namespace) -> None:
    few = make_labs(options.celeba, options.out / "few", 400, 16)
    cells: list[tuple[str, Settings, str]] = [
        ("mnist", {"data.path": options.mnist, "data.split": "by-label"}, "frechet"),
        ("few-faces", {"data.path": few}, "sliced_wasserstein"),
        ("fashion", {"data.path": FASHION, "data.split": "dirichlet"}, "frechet"),
    ]
    rows = []
    for name, settings, score in cells:
        runs = [
            Run(options.out / f"long-{name}-{seed}", {**settings, "seed": seed}, LONG_STEPS)
            for seed in SEEDS
        ]
        ratios = [run.last(score) / min(run.curve(score)) for run in runs]
        rows.append(f"{name} | {spread([run.last(score) for run in runs], 1)} | {spread(ratios, 2)}")
    print_table("data | last score | over the best", rows)


def main() -> None:
    tables = {table.__name__: table for table in (digits, faces, long)}
    parser = argparse.ArgumentParser(prog="scripts/bench-pictures.sh", description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--mnist", type=Path, default=Path("data/mnist"))
    parser.add_argument("--celeba", type=Path, default=Path("data/celeba"))
    parser.add_argument("--out", type=Path, default=Path("runs/pictures"))
    options = parser.parse_args()
    tables[options.table](options)


if __name__ == "__main__":
    main()
