"""Repeats the paper's experiments, and prints the tables of docs/paper.md.

It can be stopped at any time, and goes on where it was when started again. On SIGUSR1 it
first saves the run under way.
"""

import argparse
import os
import subprocess
from collections.abc import Callable
from pathlib import Path

import claims
import figures
import search
import tables
from claims import Group, Tuned
from trainer import Progress, Run, Trainer

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
CLAIMS = ("nodes", "edges", "celeba")
# It takes hours, and runs only if it is named.
LONG_CLAIMS = ("large",)
AS_IN_THE_PAPER = {"problem.condition": "none", "problem.penalty": 0, "solver.compression": "none"}

# Makes a count of steps or seeds smaller, for a trial.
Shrunk = Callable[[int], int]


def publish(claim: str, trainer: Trainer, group: Group) -> None:
    """Prints the claim's tables, and writes its figures and report beside the runs."""
    for column in (trainer.score, "g_loss"):
        tables.print_group(group, column)
    out = trainer.folder.parent
    figures.curves(group, trainer.score, out / f"{claim}-curves.png")
    figures.samples(group, trainer.folder, out / f"{claim}-samples.png")
    runs = [str(trainer.folder / f"{name}-seed-0") for name in group]
    report = [os.environ["DPPSP"], "report", *runs, "--out", str(out / f"{claim}.html")]
    subprocess.run(report, check=True)


def examine(claim: str, trainer: Trainer, short: int, shrunk: Shrunk) -> None:
    """Tunes the contestants, and measures one of the paper's claims."""
    stages: tuple[int, ...] = (short // 4, short // 2, short)
    length, search_seeds = (short // 2, 1) if claim in ("celeba", "large") else (short, 2)
    names = search.CONTESTANTS
    best = [search.tune(trainer, name, shrunk(length), shrunk(search_seeds)) for name in names]
    for run in best:
        print(f"- {run.name}: step {run.settings['solver.inner.step']}")
    tuned = Tuned(*best)
    if claim == "nodes":
        runs, stages = tuned.by_nodes(1, 10, 20, 30), claims.STAGES
    elif claim == "large":
        runs, stages = tuned.by_nodes(1, 10), stages[1:]
    else:
        runs = tuned.by_edges() if claim == "edges" else tuned.by_nodes(10)

    def seeds(run: Run) -> int:
        is_costly = claim == "large" or run.nodes > claims.MANY_NODES
        return shrunk(claims.FEWER_SEEDS if is_costly else claims.SEEDS)

    publish(claim, trainer, claims.measure(trainer, runs, tuple(map(shrunk, stages)), seeds))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/study.sh", description=__doc__)
    add = parser.add_argument
    add("--claim", choices=CLAIMS + LONG_CLAIMS, action="append", help="may be repeated")
    add("--mnist", type=Path, default=Path("data/mnist"), help="the folder of IDX files")
    add("--celeba", type=Path, default=Path("data/celeba"), help="the folder of pictures")
    add("--mnist-config", type=Path, default=CONFIGS / "study/mnist.toml")
    add("--celeba-config", type=Path, default=CONFIGS / "study/celeba.toml")
    add("--short-steps", type=int, default=4680, help="for the searches and all but nodes")
    add("--launcher", default="", help="such as 'srun --mpi=pmix'; by default nodes are threads")
    add("--bf16", action="store_true", help="faster products, where the processor has them")
    add("--out", type=Path, default=Path("runs/study"))
    add(
        "--shrink",
        type=int,
        default=1,
        metavar="N",
        help="a trial with 1/N of the steps and seeds, in the folder shrunk-N of --out",
    )
    options = parser.parse_args()
    if options.shrink < 1:
        parser.error("--shrink must be 1 or more")
    if options.shrink > 1:
        # Its searches find other settings, which the full study's runs must not resume from.
        options.out /= f"shrunk-{options.shrink}"
    if options.bf16:
        options.out /= "bf16"
    return options


def main() -> None:
    progress = Progress()
    progress.catch_signal()
    options = parse_arguments()
    wanted = options.claim or [c for c in CLAIMS if c != "celeba" or options.celeba.exists()]
    if not options.claim and "celeba" not in wanted:
        print(f"Leaving out CelebA: there is no {options.celeba}; name its folder with --celeba.")
    shared = {**AS_IN_THE_PAPER, "problem.precision": "bf16" if options.bf16 else "f32"}

    def trainer(name: str, config: Path, data: Path, score: str) -> Trainer:
        return Trainer(config, data, options.out / name, options.launcher, progress, score, shared)

    def shrunk(count: int) -> int:
        return max(1, int(count // options.shrink))

    mnist = trainer("mnist", options.mnist_config, options.mnist, "frechet")
    large = trainer("large", CONFIGS / "mnist-mlp.toml", options.mnist, "frechet")
    celeba = trainer("celeba", options.celeba_config, options.celeba, "sliced_wasserstein")
    for claim in wanted:
        print(f"\n## {claim}\n")
        chosen = celeba if "celeba" in claim else large if claim == "large" else mnist
        examine(claim, chosen, options.short_steps, shrunk)
    progress.finish()


if __name__ == "__main__":
    main()
