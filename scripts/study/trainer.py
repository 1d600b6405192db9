"""Runs dppsp for the study, and remembers each result so that no run is repeated."""

import json
import os
import shlex
import signal
import subprocess
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

INNER_STEPS = 25  # The paper's L, and the default.
SELDOM = 1_000_000  # Scores come at the end of a run, too.
STOPPED = 75  # dppsp's exit status for a run that may be continued.

Result = dict[str, Any]


@dataclass(frozen=True)
class Run:
    name: str
    nodes: int
    settings: dict[str, object] = field(default_factory=dict)

    def but(self, name: str, nodes: int, settings: dict[str, object]) -> "Run":
        return replace(self, name=name, nodes=nodes, settings={**self.settings, **settings})

    def seeded(self, seed: int) -> "Run":
        return self.but(f"{self.name}-seed-{seed}", self.nodes, {"seed": seed})


@dataclass
class Progress:
    """How far the study is, and whether SIGUSR1 has asked it to stop."""

    # Summed over the results so far. They come in a fixed order, so launches can be compared.
    rounds: int = 0
    must_stop: bool = False

    def catch_signal(self) -> None:
        signal.signal(signal.SIGUSR1, lambda *_: setattr(self, "must_stop", True))

    def stop(self, more_rounds: int) -> NoReturn:
        """Ends as a stopped dppsp does, which is what study.sbatch reads."""
        print("The study has stopped; start it again to go on.", file=sys.stderr)
        print(json.dumps({"status": "stopped", "round": self.rounds + more_rounds}))
        raise SystemExit(STOPPED)

    def finish(self) -> None:
        """Ends as a finished dppsp does, without which study.sbatch fails."""
        print("\n" + json.dumps({"status": "finished", "round": self.rounds}))

    def call(self, command: list[str]) -> "subprocess.CompletedProcess[str]":
        """Runs a command, and passes the signal on until it ends: a launcher may miss one."""
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as child:
            while True:
                try:
                    output, log = child.communicate(timeout=1)
                    return subprocess.CompletedProcess(command, child.returncode, output, log)
                except subprocess.TimeoutExpired:
                    if self.must_stop:
                        child.send_signal(signal.SIGUSR1)


@dataclass(frozen=True)
class Trainer:
    config: Path
    data: Path
    folder: Path
    launcher: str  # Empty for threads, which give the same bits as ranks.
    progress: Progress
    score: str
    # For every run, under its own.
    settings: dict[str, object] = field(default_factory=dict)

    def over_seeds(self, run: Run, seeds: int, steps: int) -> list[Result]:
        return [self.result(run.seeded(seed), steps) for seed in range(seeds)]

    def result(self, run: Run, steps: int) -> Result:
        """The summary after about `steps` steps. A later call with more steps extends the run."""
        saved = self.folder / run.name / f"summary-{steps}.json"
        inner = tomllib.loads(self.config.read_text()).get("solver", {}).get("inner", {})
        each = run.settings.get("solver.inner.steps") or inner.get("steps", INNER_STEPS)
        rounds = max(1, round(steps / int(str(each))))
        if not saved.exists():
            if self.progress.must_stop:
                self.progress.stop(0)
            print(f"{self.folder.name}/{run.name}: {steps} steps", file=sys.stderr)
            summary = self.train(run, rounds)
            saved.with_suffix(".partial").write_text(json.dumps(summary))
            saved.with_suffix(".partial").replace(saved)
        self.progress.rounds += rounds
        return dict(json.loads(saved.read_text()))

    def train(self, run: Run, rounds: int) -> Result:
        binary, nodes = os.environ["DPPSP"], str(run.nodes)
        command = [binary, "--local-nodes", nodes]
        if self.launcher:
            command = [*shlex.split(self.launcher), "-n", nodes, binary]
        settings = {
            "data.path": self.data,
            "solver.rounds": rounds,
            "problem.score_every": SELDOM,
            "output.log_every": 100,
            "output.checkpoint_every": 100,
            "output.keep_checkpoints": 1,
            "output.dir": self.folder / run.name,
            **self.settings,
            **run.settings,
        }
        command += ["--config", str(self.config), "--resume"]
        for key, value in settings.items():
            command += ["--set", f"{key}={value}"]
        done = self.progress.call(command)
        # A launcher may print lines of its own.
        lines = [line for line in done.stdout.splitlines() if line.startswith('{"')]
        summary: Result = json.loads(lines[-1]) if lines else {}
        # A run that diverges is a result too.
        if summary.get("status", "stopped") != "stopped":
            return summary
        sys.stderr.write(done.stderr)
        # The signal kills a run that has not yet begun to catch it.
        if summary or self.progress.must_stop:
            self.progress.stop(summary.get("round", 0))
        print(
            f"error: {self.folder / run.name} ended with exit status {done.returncode} and no "
            "summary; start the study again to go on",
            file=sys.stderr,
        )
        raise SystemExit(done.returncode or 1)
