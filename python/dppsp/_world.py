"""This process as one node of a job."""

from __future__ import annotations

import atexit
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _ending, _graphs, _workers
from ._errors import Error
from ._library import core


class World:
    """The job, as `init` returns it."""

    rank: int
    """This node's number, from 0."""
    size: int
    """The number of nodes."""
    neighbours: list[int]
    """The ranks that this node exchanges with."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._graph_checksum: int | None = None
        self._link_mbps: object = None
        self._is_busy = self._is_elastic = self._has_judged_link = False
        # What cut a call short on this rank alone, so that the others may still be in it.
        self._failure: BaseException | None = None
        # Copies of the core's, which other threads and workers cannot reach.
        self._bytes_sent = 0
        self._lost: list[int] = []
        # Each raises an `Error` if the script must not end in success.
        self._last_checks: set[Callable[[], None]] = set()
        self._process: int | None = None
        self._thread = threading.get_ident()
        place = _workers.parents_place() or self._join(comm)
        self.rank, self.size, *self.neighbours = place

    def _join(self, comm: Any) -> list[int]:
        duplicate = None if comm is None else comm.Dup()
        self._core = core.World(None if duplicate is None else duplicate.py2f())
        if duplicate is not None:
            duplicate.Free()
        self._process = os.getpid()
        rank, size = self._core.place()
        if size > 1:
            _ending.end_job_on_exceptions(rank)
            atexit.register(self._leave)
        return [rank, size]

    @property
    def _is_in_worker(self) -> bool:
        return self._process != os.getpid()

    def __repr__(self) -> str:
        return f"World(rank={self.rank}, size={self.size}, neighbours={self.neighbours})"

    @property
    def bytes_sent(self) -> int:
        """What all nodes together have sent along the graph's edges, outside `solve`."""
        return self._bytes_sent

    @property
    def lost(self) -> list[int]:
        """The ranks that elastic mode has lost, as of this one's last call to dppsp."""
        return list(self._lost)

    @property
    def is_first(self) -> bool:
        """Whether this is the lowest rank that is not lost. Use it for `rank == 0`."""
        return set(range(self.rank)) <= set(self.lost)

    def mean(self, values: ArrayLike) -> NDArray[np.float64]:
        """The mean of `values` over the nodes. All ranks call it together."""
        mean = np.array(values, dtype=np.float64, order="C")
        with self._doing(f"in World.mean, with shape {mean.shape}") as world:
            world.mean(mean.reshape(-1), False)
        return mean

    @contextmanager
    def _doing(self, activity: str, *, may_be_late: bool = False) -> Iterator[core.World]:
        """Surrounds every use of the other ranks, which must be doing the same. In elastic mode,
        it does not wait for them if they `may_be_late`."""
        if self._is_in_worker:
            raise Error(
                f"a worker process of rank {self.rank} is {activity}, but only the rank itself can "
                "reach the others. A spawned worker runs the script's top level again, so put such "
                'calls under `if __name__ == "__main__":`'
            )
        if self._thread != threading.get_ident():
            raise Error(
                f"another thread is {activity}, but only the thread that called dppsp.init can "
                "reach the other ranks; move the call there"
            )
        if self._is_busy:
            raise Error("a callback of dppsp.solve may not itself use dppsp to reach other ranks")
        if self._failure is not None:
            raise Error(f"the job cannot go on after this rank's {self._failure!r}")
        self._is_busy = True
        try:
            if not (may_be_late and self._is_elastic):
                self._core.announce(activity)
            yield self._core
        except BaseException as exception:
            is_shared = isinstance(exception, Error) and exception.is_known_to_all
            self._failure = None if is_shared or self.size == 1 else exception
            raise
        finally:
            self._is_busy = False
        self._bytes_sent, self._lost = self._core.bytes_sent(), self._core.lost()

    def _connect(self, graph: object, network: Mapping[str, object]) -> None:
        settings, edges = _graphs.settings_or_edges(graph)
        with self._doing("in dppsp.init") as world:
            world.connect({"graph": settings, "network": network}, edges)
            self._is_elastic, self._link_mbps = network["mode"] == "elastic", network["link_mbps"]
            self.neighbours, self._graph_checksum = world.neighbours(), world.graph_checksum()
        _workers.publish(self.rank, self.size, self.neighbours)

    def _leave(self) -> None:
        # A forked child inherits this handler.
        if self._is_in_worker:
            return
        try:
            if self._failure is not None:
                raise Error(f"it cannot go on after its {self._failure!r}")
            for check in self._last_checks:
                check()
            self._core.leave()
        except Error as error:
            message = f"error: {error}"
            _ending.end_job(error, self.rank, lambda: print(message, file=sys.stderr))


_world: World | None = None


def init(
    graph: Any = None,
    *,
    comm: Any = None,
    timeout: float | None = None,
    mode: Literal["lockstep", "elastic"] = "lockstep",
    patience: float | Literal["auto"] = "auto",
    link_mbps: float | None = None,
) -> World:
    """Joins the job that mpirun or srun started; alone, the process is the only node.

    All ranks call it together. A later call changes all but the communicator. In a rank's worker
    process, such as a DataLoader's, it joins nothing and gives that rank's place.

    Args:
        graph: A kind such as "ring", a graph file, a dictionary like the table `[graph]`, or a
            NetworkX graph. The default is "exponential".
        comm: An mpi4py communicator, to use its ranks and not the whole job's.
        timeout: The seconds that a rank waits for another before it ends the job, or in
            elastic mode gives that rank up; 900 by default.
        mode: With "elastic", ranks go on without those that pause or die.
        patience: The seconds that an elastic rank waits for a neighbour in each exchange.
        link_mbps: The megabits that a node can send in a second. On a slow link, optimisers then
            compress their messages and compute while those travel.
    """
    global _world
    if comm is not None and not (hasattr(comm, "py2f") and comm and comm.Is_intra()):
        raise Error(f"comm is {comm!r}; give an mpi4py intracommunicator that has this rank")
    if _world is None:
        _world = World(comm)
    elif comm is not None and comm != _world._comm:
        raise Error("dppsp has already joined other ranks; give comm to the first dppsp.init")
    if not _world._is_in_worker:
        seconds = None if patience == "auto" else patience
        network = {"timeout": timeout, "mode": mode, "patience": seconds, "link_mbps": link_mbps}
        _world._connect(graph, network)
    return _world


def current() -> World:
    """The job, which is joined with the default graph if the script has not called `init`."""
    return init() if _world is None or _world._graph_checksum is None else _world
