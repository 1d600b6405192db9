"""Trains on 4 ranks with one slow, paused, killed or cut off, and prints what that costs.

It must run in a network namespace of its own, as scripts/bench-faults.sh arranges.
"""

from __future__ import annotations

import csv
import json
import os
import random
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import hazards
import numpy as np
from jobs import MPIRUN, Settings
from runs import REPOSITORY, call, print_table, spread
from safetensors.numpy import load_file

RANKS, SEEDS, KILLS, FAULT_SECONDS = 4, 3, 20, 10
MODES = ("lockstep", "elastic")
# Of a core. Four such ranks fit on two cores.
SHARE, SLOWER, DDP_STEPS = 0.44, 4, 100


class Job:
    """A run of a file in configs/, from its first logged round on."""

    def __init__(self, config: str, settings: Settings, launcher: Sequence[str] = ()) -> None:
        self.run = Path("run").resolve()
        shutil.rmtree(self.run, ignore_errors=True)
        command = [*(launcher or [MPIRUN, "-n", str(RANKS)]), os.environ["DPPSP"]]
        command += ["--config", str(REPOSITORY / "configs" / config)]
        usual: Settings = {"network.mode": "elastic", "graph.kind": "ring", "job.threads": 1}
        for key, value in {"output.dir": self.run, **usual, **settings}.items():
            command += ["--set", f"{key}={value}"]
        with Path("log").open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        self.reach(1)

    def round(self) -> int:
        metrics = self.run / "metrics.csv"
        rows = list(csv.reader(metrics.read_text().splitlines())) if metrics.exists() else []
        return int(rows[-1][0]) if len(rows) > 1 else 0

    def reach(self, round: int) -> None:
        while self.round() < round:
            if self.process.poll() is not None and self.round() < round:
                raise SystemExit(Path("log").read_text())
            time.sleep(0.02)

    def signal(self, rank: int, number: int) -> None:
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text()
        for child in map(int, children.split()):
            environment = Path(f"/proc/{child}/environ").read_bytes().split(b"\0")
            if f"OMPI_COMM_WORLD_RANK={rank}".encode() in environment:
                os.kill(child, number)

    def summary(self) -> dict[str, Any]:
        if self.process.wait() != 0 or not (self.run / "report.html").exists():
            raise SystemExit(Path("log").read_text())
        return dict(json.loads((self.run / "summary.json").read_text()))

    def score(self) -> float:
        output, _ = call([os.environ["DPPSP"], "score", str(self.run), "--json"])
        return float(json.loads(output)["frechet"])


def rate(summary: dict[str, Any]) -> float:
    """The steps a second of the ranks but the last, logging included."""
    return float(statistics.fmean(summary["node_steps"][:-1]) / summary["seconds"])


def calm(gan: Settings) -> None:
    """What elastic mode, and the lack of Open MPI's single-copy transfer, cost without a fault."""
    short: Settings = {**gan, "data.limit": 4000, "solver.rounds": 20, "output.checkpoint_every": 0}
    # One step between exchanges of 11 MB.
    large: Settings = {**short, "solver.inner.steps": 1, "data.batch": 16, "output.log_every": 20}
    large["solver.compression"] = "none"
    rows = []
    for config, settings, ranks, mode, copying, turns in (
        ("gan.toml", short, 2, "elastic", "cma", 41),
        ("gan.toml", short, RANKS, "elastic", "cma", 41),
        ("mnist-mlp.toml", large, 2, "elastic", "cma", 11),
        ("mnist-mlp.toml", large, 2, "lockstep", "none", 11),
    ):
        launcher = [MPIRUN, "-n", str(ranks), "--mca", "btl_vader_single_copy_mechanism"]
        seconds = [
            Job(config, {**settings, "network.mode": m}, [*launcher, c]).summary()["seconds"]
            for _ in range(turns)
            for m, c in (("lockstep", "cma"), (mode, copying))
        ]
        low, ratio, high = statistics.quantiles(np.divide(seconds[1::2], seconds[::2]))
        rows.append(f"{config} | {ranks} | {mode} | {copying} | {ratio:.2f} ({low:.2f}–{high:.2f})")
    print_table("model | ranks | mode | single copy | time over lockstep's (quartiles)", rows)


def slow(gan: Settings) -> None:
    results: dict[tuple[str, int], list[tuple[float, ...]]] = {}
    for seed, factor in ((seed, factor) for seed in range(SEEDS) for factor in (SLOWER, 1)):
        with hazards.quotas([SHARE] * (RANKS - 1) + [SHARE / factor], Path.cwd()) as prefix:
            launcher = [MPIRUN, "-n", str(RANKS), "--bind-to", "none", *prefix]
            for mode in MODES:
                # A slow rank does not change lockstep's bits, so a short run gives its rate.
                is_short = (mode, factor) == ("lockstep", SLOWER)
                short: Settings = {"solver.rounds": 20} if is_short else {}
                job = Job(
                    "gan.toml", {**gan, "seed": seed, "network.mode": mode, **short}, launcher
                )
                speed = rate(job.summary())
                result = (speed,) if is_short else (speed, job.score())
                results.setdefault((mode, factor), []).append(result)
                print(mode, factor, *result, file=sys.stderr)
            baseline = [sys.executable, str(Path(__file__).with_name("baseline.py")), "ddp"]
            seconds = float(call([*launcher, *baseline, str(job.run), str(DDP_STEPS)])[0])
            results.setdefault(("DDP", factor), []).append((DDP_STEPS / seconds,))
    rows = [
        " | ".join([mode, f"{factor}×", *(spread(list(column), 0) for column in zip(*found))])
        for (mode, factor), found in sorted(results.items())
    ]
    print_table("mode | one rank's slowness | the others' steps/s | frechet", rows)


def interrupted(
    gan: Settings, name: str, fault: Callable[[Job, bool], None], launcher: Sequence[str] = ()
) -> None:
    results = []
    for seed in range(SEEDS):
        job = Job("gan.toml", {**gan, "seed": seed}, launcher)
        job.reach(60)
        fault(job, True)
        before = job.round()
        time.sleep(FAULT_SECONDS)
        during = job.round() - before
        fault(job, False)
        summary = job.summary()
        usual = FAULT_SECONDS * summary["round"] / summary["seconds"]
        results.append((during, usual, RANKS - len(summary["lost_nodes"]), job.score()))
    row = " | ".join([name, *(spread(list(column), 0) for column in zip(*results))])
    print_table(
        "fault | rounds logged in it | in as long a time on average | ranks | frechet", [row]
    )


def pause(gan: Settings) -> None:
    interrupted(
        gan, "SIGSTOP", lambda job, on: job.signal(2, signal.SIGSTOP if on else signal.SIGCONT)
    )


def cut(gan: Settings) -> None:
    with hazards.hosts(RANKS, Path.cwd()) as options:
        launcher = [MPIRUN, "-n", str(RANKS), *options]
        interrupted(gan, "a cut link", lambda _, on: hazards.cut((1, 2), on), launcher)


class Game:
    """A quadratic game, which has a closed form and lasts long enough to strike."""

    def __init__(self, seed: int) -> None:
        draw, size = np.random.default_rng(seed).standard_normal, 30
        roots = draw((2, RANKS, size, size))
        a, c = roots @ roots.swapaxes(2, 3) / size + 0.1 * np.eye(size)
        coupling, (for_x, for_y) = draw((RANKS, size, size)), draw((2, RANKS, size))
        self.terms = a, coupling, c, for_x, for_y
        np.savez("game.npz", A=a, B=coupling, C=c, a=for_x, c=for_y)
        Path("game.toml").write_text('problem.kind = "quadratic"\noutput.log_every = 50\n')

    def start(self, launcher: list[str], more: Settings) -> Job:
        settings: Settings = {"problem.path": Path("game.npz").resolve(), "solver.rounds": 20_000}
        return Job(str(Path("game.toml").resolve()), {**settings, **more}, launcher)

    def error(self, run: Path, lost: list[int]) -> float:
        """The distance from the survivors' closed form."""
        a, b, c, u, v = (np.delete(term, lost, 0).sum(0) for term in self.terms)
        answer = np.linalg.solve(np.block([[a, b], [-b.T, c]]), -np.concatenate([u, v]))
        solution = load_file(run / "solution.safetensors")
        return float(abs(np.concatenate([solution["x"], solution["y"]]) - answer).max())


def convex_error(launcher: list[str], victim: int, moment: float, seed: int) -> float:
    game = Game(seed)
    job = game.start(launcher, {})
    job.reach(int(moment * 10_000))
    job.signal(victim, signal.SIGKILL)
    assert job.summary()["lost_nodes"] == [victim]
    return game.error(job.run, [victim])


def ulfm_launcher() -> list[str]:
    folder = os.environ["ULFM_MPI"]
    launcher = ["env", f"LD_LIBRARY_PATH={folder}/lib", f"{folder}/bin/mpirun", "--with-ft", "ulfm"]
    return [*launcher, "-x", "LD_LIBRARY_PATH", "-n", str(RANKS)]


def split(_: Settings) -> None:
    """Only one side of a split network may write a result, and it must be right for that side."""
    rows, here = [], Path.cwd()
    faults: dict[str, Callable[[], None]] = {
        "rank 0 is cut off": lambda: hazards.split([0], RANKS, here),
        "ranks 2 and 3 are cut off": lambda: hazards.split([2, 3], RANKS, here),
        "a reset between 1 and 2": lambda: hazards.reset(1, 2, here),
    }
    # With 3 retries, TCP gives up before dppsp does.
    setups = [("4", [MPIRUN, "-n", str(RANKS)], 15), ("5", ulfm_launcher(), 15)]
    for version, launcher, retries in [*setups, ("5", ulfm_launcher(), 3)]:
        for name, fault in list(faults.items())[: 3 if retries == 3 else 2]:
            with hazards.hosts(RANKS, here, retries=retries) as options:
                game, timeout = Game(0), 60 if retries == 3 else 5
                job = game.start([*launcher, *options], {"network.timeout": timeout})
                fault()
                status = job.process.wait()
            log = Path("log").read_text()
            summaries = [json.loads(line) for line in log.splitlines() if line.startswith("{")]
            assert len(summaries) == 1, log
            lost = summaries[0]["lost_nodes"]
            error = game.error(job.run, lost)
            rows.append(f"{name} | {version} | {retries} | {lost} | {error:.0e} | {status}")
            print(rows[-1], file=sys.stderr)
    print_table("fault | Open MPI | TCP's retries | lost | error | exit status", rows)


def kill(gan: Settings) -> None:
    launcher, chance = ulfm_launcher(), random.Random(0)
    unbroken, scores, errors = [], [], []
    for seed in range(SEEDS):
        job = Job("gan.toml", {**gan, "seed": seed}, launcher)
        rounds = job.summary()["round"]
        unbroken.append(job.score())
    for turn in range(KILLS):
        victim, moment = chance.randrange(RANKS), chance.uniform(0, 0.95)
        job = Job("gan.toml", {**gan, "seed": turn % SEEDS}, launcher)
        job.reach(int(moment * rounds))
        time.sleep(chance.uniform(0, 0.5))
        job.signal(victim, signal.SIGKILL)
        assert job.summary()["lost_nodes"] == [victim]
        scores.append(job.score())
        errors.append(convex_error(launcher, victim, moment, turn))
        print(victim, f"{moment:.0%}", scores[-1], errors[-1], file=sys.stderr)
    row = f"{KILLS} | {spread(unbroken, 0)} | {spread(scores, 0)} | {max(errors):.0e}"
    print_table("kills | frechet, unbroken | frechet | a convex problem's worst error", [row])


def main() -> None:
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    os.environ["PYTHONPATH"] = str(REPOSITORY / "benches/pytorch")
    gan: Settings = {"data.path": Path(sys.argv[1]).resolve()}
    parts = {part.__name__: part for part in (calm, slow, pause, kill, cut, split)}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[2:] or parts:
            parts[name](gan)
            sys.stdout.flush()


if __name__ == "__main__":
    main()
