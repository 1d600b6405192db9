"""Slows ranks down, and puts them on hosts whose links can be cut."""

from __future__ import annotations

import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from runs import call

PERIOD_MICROSECONDS = 10_000
SUBNET = "10.77.0"


@contextmanager
def quotas(shares: list[float], folder: Path) -> Iterator[list[str]]:
    """A prefix for the ranks' command that holds each to its share of a core. So a slow rank
    leaves the others no time that they would not have on hosts of their own."""
    root = Path("/sys/fs/cgroup")
    is_unified = (root / "cgroup.controllers").exists()
    stem = (root if is_unified else root / "cpu") / f"dppsp-bench-{os.getpid()}"
    with ExitStack() as stack:
        for rank, share in enumerate(shares):
            group, quota = Path(f"{stem}-{rank}"), round(share * PERIOD_MICROSECONDS)
            group.mkdir()
            stack.callback(group.rmdir)
            if is_unified:
                (group / "cpu.max").write_text(f"{quota} {PERIOD_MICROSECONDS}")
            else:
                (group / "cpu.cfs_period_us").write_text(str(PERIOD_MICROSECONDS))
                (group / "cpu.cfs_quota_us").write_text(str(quota))
        script = folder / "join.sh"
        script.write_text(f'echo $$ >"{stem}-$OMPI_COMM_WORLD_RANK/cgroup.procs" && exec "$@"\n')
        yield ["sh", str(script)]


@contextmanager
def hosts(count: int, folder: Path, *, retries: int = 15) -> Iterator[list[str]]:
    """mpirun's options for one rank in each of so many network namespaces on a bridge. Call it
    only in a namespace of the benchmark's own. TCP gives a connection up after so many `retries`."""
    with ExitStack() as stack:
        call(["ip", "link", "add", "switch", "up", "type", "bridge"])
        stack.callback(call, ["ip", "link", "del", "switch"])
        call(["ip", "address", "add", f"{SUBNET}.254/24", "dev", "switch"])
        for host in range(count):
            holder = subprocess.Popen(["unshare", "--net", "--uts", "sleep", "infinity"])
            stack.callback(holder.wait)
            stack.callback(holder.kill)
            while Path(f"/proc/{holder.pid}/comm").read_text() != "sleep\n":
                time.sleep(0.01)
            address, inside = f"{SUBNET}.{host + 1}", f"nsenter -n -u -t {holder.pid}"
            for line in (
                f"ip link add port{host} type veth peer name wire netns {holder.pid}",
                f"ip link set port{host} master switch up",
                f"{inside} hostname host{host}",
                f"{inside} ip address add {address}/24 dev wire",
                f"{inside} ip link set wire up",
                f"{inside} ip link set lo up",
                f"{inside} sysctl net.ipv4.tcp_retries2={retries}",
            ):
                call(line.split())
            stack.callback(call, ["ip", "link", "del", f"port{host}"])
            (folder / address).write_text(inside)
        agent = folder / "enter"
        agent.write_text(f'#!/bin/sh\nhost=$1\nshift\nexec $(cat "{folder}/$host") sh -c "$*"\n')
        agent.chmod(0o755)
        yield [
            *("--host", ",".join(f"{SUBNET}.{host + 1}" for host in range(count))),
            *("--mca", "plm_rsh_agent", str(agent), "--mca", "plm_rsh_no_tree_spawn", "1"),
            *("--mca", "pml", "ob1", "--mca", "btl", "tcp,self", "--bind-to", "none"),
        ]


def cut(between: tuple[int, int], is_cut: bool) -> None:
    """Two isolated ports of a bridge reach all ports but each other."""
    for host in between:
        call(["bridge", "link", "set", "dev", f"port{host}", "isolated", "on" if is_cut else "off"])


def split(side: list[int], count: int, folder: Path) -> None:
    """Drops all packets between the `side` and the other hosts. mpirun still reaches all."""
    for here in range(count):
        inside = (folder / f"{SUBNET}.{here + 1}").read_text().split()
        for there in (host for host in range(count) if (host in side) != (here in side)):
            nowhere = [f"{SUBNET}.{there + 1}", "lladdr", "02:00:00:00:00:01", "dev", "wire"]
            call([*inside, "ip", "neighbour", "replace", *nowhere])


def reset(here: int, there: int, folder: Path) -> None:
    """Breaks the connections between two hosts."""
    inside = (folder / f"{SUBNET}.{here + 1}").read_text().split()
    call([*inside, "ss", "--kill", "dst", f"{SUBNET}.{there + 1}"])
