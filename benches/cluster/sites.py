"""The rate at which two sites exchange a GAN's parameters, in each direction at once."""

from __future__ import annotations

import json
import os
import socket
import subprocess
import tempfile
from pathlib import Path
from statistics import fmean

from jobs import MPIRUN, TCP
from runs import REPOSITORY, call, print_table, spread
from slow_link import SlowLink

DPPSP = os.environ["DPPSP"]
MEGABITS, DELAY, QUEUE = 30, 0.05, 0.1
TURNS = 3
# The configurations, and the rounds that each takes over the slow link.
MODELS = {"gan.toml": 30, "mnist-mlp.toml": 6}
NAMES = ("north", "south")


def arguments(config: str, rounds: int, run: Path) -> list[str]:
    settings = {
        "data.path": "/usr/share/datasets/fashion-mnist",
        "data.limit": 1000,
        "data.batch": 8,
        "problem.score_every": 0,
        "solver.rounds": rounds,
        "solver.compression": "none",
        "solver.inner.steps": 1,
        "output.dir": run,
        "output.log_every": rounds,
        "output.checkpoint_every": 0,
        "job.threads": 1,
    }
    overrides = (f"--set={key}={value}" for key, value in settings.items())
    return [DPPSP, "--overwrite", f"--config={REPOSITORY / 'configs' / config}", *overrides]


def rate(output: str) -> tuple[float, float]:
    """The megabytes of a message, and the megabits a second for as long as a node waited."""
    summary = json.loads(output)
    sent = summary["bytes_sent"] / len(NAMES) / 1e6
    return sent / summary["round"], 8 * sent / fmean(summary["node_wait_seconds"])


def between_sites(config: str, rounds: int, folder: Path, is_slow: bool) -> tuple[float, float]:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    ports = port, SlowLink(port, MEGABITS, DELAY, QUEUE).port if is_slow else port
    keys = [folder / f"{name}-{port}.key" for name in NAMES]
    north, south = (
        f'[[site]]\nname = "{name}"\nkey = "{call([DPPSP, "keygen", str(key)])[0].strip()}"\n'
        for name, key in zip(NAMES, keys)
    )
    sites = []
    for name, key, seen in zip(NAMES, keys, ports):
        (roster := folder / f"{name}.toml").write_text(
            f'{north}address = "127.0.0.1:{seen}"\n{south}'
        )
        command = arguments(config, rounds, folder / name)
        command += [f"--key={key}", f"--set=network.sites={roster}"]
        variables = {**os.environ, "DPPSP_LOG": "error"}
        sites.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables))
    outputs = [site.communicate()[0] for site in sites]
    return rate(outputs[0])


def row(config: str, rounds: int, folder: Path) -> str:
    slow, quic, tcp = [], [], []
    for _ in range(TURNS):
        size, megabits = between_sites(config, rounds, folder, is_slow=True)
        slow.append(100 * megabits / MEGABITS)
        quic.append(between_sites(config, 20 * rounds, folder, is_slow=False)[1] / 1000)
        command = [MPIRUN, "-n", "2", *TCP, *arguments(config, 20 * rounds, folder / "mpi")]
        tcp.append(rate(call(command)[0])[1] / 1000)
    return f"`{config}` | {size:.1f} | {spread(slow, 0)} | {spread(quic, 1)} | {spread(tcp, 1)}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        titles = f"model | message, MB | % of {MEGABITS} Mbit/s | loopback, Gbit/s | MPI, Gbit/s"
        print_table(titles, [row(*model, Path(scratch)) for model in MODELS.items()])
