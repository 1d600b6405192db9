"""Times dense matrix games on 4 ranks against HiGHS on the pooled matrix (docs/performance.md)."""

import csv
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

RANKS, SEEDS, GAP = 4, 7, 1e-6
CONFIG = Path(__file__).resolve().parents[1] / "configs/matrix-game.toml"


def highs(payoff: NDArray[np.float64]) -> tuple[float, float]:
    """The seconds and the game's value."""
    rows, columns = payoff.shape
    began = time.perf_counter()
    result = linprog(
        np.append(np.zeros(rows), 1),
        A_ub=np.column_stack([payoff.T, -np.ones(columns)]),
        b_ub=np.zeros(columns),
        A_eq=[np.append(np.ones(rows), 0)],
        b_eq=[1],
        bounds=[(0, None)] * rows + [(None, None)],
    )
    return time.perf_counter() - began, result.fun


def dppsp(game: Path) -> tuple[dict[str, float], float]:
    """The first row of metrics.csv that is within the gap, and the seconds of the whole job."""
    run = game.with_name("run")
    command = [os.environ.get("MPIRUN", "mpirun"), "-n", str(RANKS), os.environ["DPPSP"]]
    command += ["--config", str(CONFIG), "--overwrite"]
    for setting in (f"problem.path={game}", f"output.dir={run}", f"solver.tolerance={GAP}"):
        command += ["--set", setting]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    seconds = time.perf_counter() - began
    with (run / "metrics.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if float(row["duality_gap"]) <= GAP)
    return {name: float(value) for name, value in row.items()}, seconds


def contest(size: int, seed: int, game: Path) -> list[float]:
    terms = np.random.default_rng(seed).normal(size=(RANKS, size, size))
    np.savez(game, B=terms)
    (theirs, value), (row, whole) = highs(terms.mean(axis=0)), dppsp(game)
    if abs(row["objective"] - value) > GAP:
        raise SystemExit(f"the values differ: {row['objective']} and {value}")
    return [row["round"], row["seconds"], theirs, row["seconds"] / theirs, whole]


def main() -> None:
    print("| size | rounds | dppsp, s | HiGHS, s | ratio | dppsp's whole job, s |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for size in (200, 500):
            results = [contest(size, seed, Path(folder, "game.npz")) for seed in range(SEEDS)]
            cells = [
                f"{statistics.median(column):.{digits}f} "
                f"({min(column):.{digits}f}–{max(column):.{digits}f})"
                for column, digits in zip(zip(*results), (0, 2, 2, 1, 1))
            ]
            print("|", " | ".join([f"{size}×{size}", *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
