"""Prints the tables of docs/performance.md on scaling: ranks, sizes and the cost model."""

import json
import os
import random
import re
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from jobs import Cost, Settings, train
from runs import PIXELS, REPOSITORY, call, print_table, write_images

REPEATS = 2
PAIR_TURNS = 21
SIZE_TURNS = 7
INNER_STEPS = 25
# The default networks with one hidden layer widened, which gives each ten times its parameters.
WIDE = {
    "problem.generator": "[{kind='linear',out=128},{kind='leaky-relu'},{kind='linear',out=2640},"
    "{kind='leaky-relu'},{kind='linear'},{kind='tanh'}]",
    "problem.discriminator": "[{kind='linear',out=1280},{kind='leaky-relu'},"
    "{kind='linear',out=64},{kind='leaky-relu'},{kind='linear',out=1}]",
}



class Bench:
    def __init__(self, folder: Path) -> None:
        self.run = folder / "run"
        pixels = random.Random(0).randbytes(1000 * PIXELS)
        self.images = write_images(folder / "small-idx3-ubyte", pixels, repeats=60)
        self.more_images = write_images(folder / "large-idx3-ubyte", pixels, repeats=600)

    def fastest(self, cases: list[tuple[int, Settings]]) -> list[Cost]:
        """Each case's best of a few tries, taken in turn so that a slow spell hits them all."""
        tries = [
            [train(ranks, self.run, {"data.path": self.images, **more}) for ranks, more in cases]
            for _ in range(REPEATS)
        ]
        return [min(costs, key=lambda cost: cost.seconds) for costs in zip(*tries)]

    def parameters(self) -> int:
        """Of the last run."""
        plan, _ = call([os.environ["DPPSP"], "check", "--config", str(self.run / "config.toml"),
                        "--set", "graph.kind=ring", "--set", "graph.weights=laplacian"])  # fmt: skip
        return int(re.findall(r"parameters +(\d+)", plan)[0])


def against(figures: list[float], yardsticks: list[float], form: str) -> str:
    """The median of the figures' ratios to the yardstick of the same turn, and their quartiles."""
    ratios = [figure / yardstick for figure, yardstick in zip(figures, yardsticks)]
    low, median, high = (form.format(ratio) for ratio in statistics.quantiles(ratios))
    return f"**{median}** ({low}–{high})"


def pair_table(bench: Bench) -> None:
    """Two jobs that never talk show what the cores lose to each other without any exchange."""
    settings: Settings = {"data.path": bench.images, "solver.rounds": 40}

    def separate_jobs() -> float:
        runs = [bench.run.with_name(name) for name in ("one", "other")]
        with ThreadPoolExecutor() as pool:
            costs = pool.map(lambda run: train(1, run, settings, ("--bind-to", "none")), runs)
            return max(cost.seconds for cost in costs)

    turns = [
        [*(train(ranks, bench.run, settings).seconds for ranks in (1, 2)), separate_jobs()]
        for _ in range(PAIR_TURNS)
    ]
    rates = [[40 * INNER_STEPS / seconds for seconds in column] for column in zip(*turns)]
    rows = [
        f"{name} | {statistics.median(column):.0f} | {against(column, rates[0], '{:.0%}')}"
        for name, column in zip(("one rank", "two ranks", "two separate jobs"), rates)
    ]
    print_table("job | steps/s on each rank | of one rank", rows)


def ranks_table(bench: Bench, cores: int) -> None:
    graphs = [(2, "ring"), (4, "ring"), (10, "ring"), (10, "complete")]
    graphs += [(30, "ring"), (30, "exponential"), (30, "erdos-renyi"), (30, "complete")]
    costs = bench.fastest(
        [(n, {"graph.kind": kind, "solver.rounds": max(8, 160 // n)}) for n, kind in graphs]
    )
    message = costs[0].bytes_sent / costs[0].rounds / 2
    degrees = [c.bytes_sent / c.rounds / message / n for (n, _), c in zip(graphs, costs)]
    # A round's time on one rank's share of a core.
    shares = [c.seconds / c.rounds / max(1, n / cores) for (n, _), c in zip(graphs, costs)]
    # Fitted to the two runs on 10 ranks, so the other rows test it.
    per_neighbour = (shares[3] - shares[2]) / (degrees[3] - degrees[2])
    step = (shares[2] - degrees[2] * per_neighbour) / INNER_STEPS
    rates = [n * cost.steps / cost.seconds for (n, _), cost in zip(graphs, costs)]
    rows = []
    for (ranks, kind), cost, degree, rate in zip(graphs, costs, degrees, rates):
        model = (INNER_STEPS * step + degree * per_neighbour) * max(1, ranks / cores)
        rows.append(
            f"{ranks} | {kind} | {degree:.1f} | {rate:.0f} | {rate / rates[0]:.0%} | "
            f"{1e3 * cost.seconds / cost.rounds:.1f} | {1e3 * model:.1f} | {cost.megabytes:.0f}"
        )
    print(f"Model: a step takes {1e3 * step:.2f} ms, and a neighbour {1e3 * per_neighbour:.2f} ms.")
    print_table(
        "ranks | graph | mean degree | steps/s, all ranks | of 2 ranks | round, ms | model, ms | "
        "peak MB of a rank",
        rows,
    )


def sizes_table(bench: Bench) -> None:
    base: Settings = {"data.path": bench.images, "solver.rounds": 20}
    cases: dict[str, Settings] = {
        "60,000 images": base,
        "10× the images": {**base, "data.path": bench.more_images},
        "10× the parameters": {**base, **WIDE},
        "the same, 4-bit exchange": {**base, **WIDE, "solver.compression": "4-bit"},
    }
    counts: dict[str, int] = {}
    turns: dict[str, list[tuple[float, float, float]]] = {name: [] for name in cases}
    for _ in range(SIZE_TURNS):
        for name, settings in cases.items():
            began = time.perf_counter()
            cost = train(2, bench.run, settings)
            whole = time.perf_counter() - began
            turns[name].append((1e3 * cost.seconds / cost.steps, whole, cost.megabytes))
            counts[name] = counts.get(name) or bench.parameters()
    rows, yardsticks = [], list(zip(*turns["60,000 images"]))
    for name, figures in turns.items():
        cells = [
            f"{statistics.median(column):.3g} | {against(list(column), list(first), '{:.1f}×')}"
            for column, first in zip(zip(*figures), yardsticks)
        ]
        rows.append(f"{name} | {counts[name]:,} | {' | '.join(cells)}")
    print_table(
        "2 ranks | parameters | step, ms | growth | whole job, s | growth | peak MB of a rank | "
        "growth",
        rows,
    )


def write_sparse_table(path: Path, features: int) -> Path:
    """200 rows in LIBSVM's format, which between them reach every page of a vector."""
    source = random.Random(0)
    with path.open("w") as file:
        for row in range(200):
            columns = [*sorted(source.sample(range(1, features), 200)), features]
            cells = (f"{column}:{source.gauss(row % 2, 1):.3f}" for column in columns)
            print(2 * (row % 2) - 1, *cells, file=file)
    return path


def copies_table(bench: Bench) -> None:
    """The growth of a rank's peak memory, over that of one copy of the parameters."""
    counts = (200_000, 2_000_000)
    tables = [write_sparse_table(bench.run.with_name(f"{n}.libsvm"), n) for n in counts]
    four_bit: Settings = {"solver.compression": "4-bit"}
    cases: dict[str, Settings] = {
        "defaults": {},
        "4-bit exchange": four_bit,
        "4-bit exchange, `accelerate = false`": {**four_bit, "solver.accelerate": "false"},
    }
    rows = []
    for name, settings in cases.items():
        runs = [{"data.path": table, "solver.rounds": 12, **settings} for table in tables]
        small, large = (train(4, bench.run, run, config="auc.toml").megabytes for run in runs)
        copies = 1e6 * (large - small) / (8 * (counts[1] - counts[0]))
        rows.append(f"{name} | {small:.0f} | {large:.0f} | {copies:.1f}")
    print_table(
        f"`auc` on 4 ranks | MB at {counts[0]:,} features | at {counts[1]:,} | copies", rows
    )


def check_table(bench: Bench) -> None:
    rows = []
    for kind in ("ring", "torus", "exponential", "regular", "erdos-renyi"):
        command = [os.environ["DPPSP"], "check", "--config", str(REPOSITORY / "configs/gan.toml")]
        command += ["--set", f"data.path={bench.images}", "--set", f"graph.kind={kind}"]
        began = time.perf_counter()
        _, megabytes = call([*command, "--nodes", "10000"])
        seconds = time.perf_counter() - began
        graph = str(bench.run.with_name("graph.edges"))
        call([os.environ["DPPSP"], "graph", "generate", kind, "--nodes", "1000", "--out", graph])
        info = json.loads(call([os.environ["DPPSP"], "graph", "info", graph, "--json"])[0])
        rows.append(
            f"{kind} | {seconds:.2f} | {megabytes:.0f} | {info['degrees']['max']} | "
            f"{info['spectrum']['gap']:.1e}"
        )
    print_table(
        "graph | check on 10,000 nodes, s | MB | largest degree at 1,000 nodes | spectral gap there",
        rows,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        pair_table(bench)
        ranks_table(bench, len(os.sched_getaffinity(0)))
        sizes_table(bench)
        copies_table(bench)
        check_table(bench)


if __name__ == "__main__":
    main()
