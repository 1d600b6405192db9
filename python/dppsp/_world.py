"""This process as one node of a job."""

from __future__ import annotations

import atexit
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Literal, TypeVar

from . import _ending, _gloo, _graphs, _launchers, _pickling, _workers
from ._batches import Batches
from ._errors import Error
from ._library import core
from ._monitor import Monitor
from ._site import Site
from ._values import Packed, checked_weight

T = TypeVar("T")


class World:
    """The job, as `init` returns it."""

    rank: int
    """This node's number, from 0."""
    size: int
    """The number of nodes."""
    neighbours: list[int]
    """The ranks that this node exchanges with."""

    def __init__(self, comm: Any, open_site: Callable[[], Site] | None = None) -> None:
        self._comm = comm
        self._site: Site | None = None
        # The keys of `[network]` that name the sites.
        self._study: dict[str, object] = {}
        self._graph_checksum: int | None = None
        self._link_mbps: object = None
        self._is_busy = self._is_elastic = self._has_judged_link = False
        # What cut a call short on this rank alone, so that the others may still be in it.
        self._failure: BaseException | None = None
        # Copies of the core's, which other threads and workers cannot reach.
        self._bytes_sent, self._waited = 0, 0.0
        self._lost: list[int] = []
        # Each raises an `Error` if the script must not end in success.
        self._last_checks: set[Callable[[], None]] = set()
        self._monitor = Monitor(self)
        self._process: int | None = None
        self._thread = threading.get_ident()
        place = _workers.parents_place() or self._join(comm, open_site)
        self.rank, self.size, *self.neighbours = place

    def _join(self, comm: Any, open_site: Callable[[], Site] | None) -> list[int]:
        if open_site is not None:
            self._site = open_site()
            self._core = self._site.core.join()
        elif comm is not None:
            duplicate = comm.Dup()
            self._core = core.World(duplicate.py2f())
            duplicate.Free()
        elif _gloo.is_wanted():
            group = _gloo.Group()
            self._core = core.World.on_gloo(group, group.rank, group.size)
        else:
            self._core = core.World(None)
        self._process = os.getpid()
        rank, size = self._core.place()
        if size > 1:
            _ending.end_job_on_exceptions(rank, self._site)
        atexit.register(self._leave if size > 1 else self._close_alone)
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
        """Whether this is the lowest rank that is not lost, or a separate site, each of which keeps
        its own results. Use it for `rank == 0`."""
        return self._site is not None or set(range(self.rank)) <= set(self.lost)

    def mean(self, values: Any, *, weight: float | None = None) -> Any:
        """The mean over the nodes, in which this one has `weight`. All ranks call it together.

        A single number, also in a tensor, gives a float. More give a NumPy array, and a dictionary
        gives a dictionary of those.
        """
        packed, weight = Packed(values), checked_weight(weight, may_be_zero=True)
        weighted = "" if weight is None else "a weight and "
        with self._doing(f"in World.mean, with {weighted}{packed}") as world:
            world.mean(packed.entries, False, weight)
        return packed.unpacked()

    def gather(self, value: T) -> list[T]:
        """Gives every rank all ranks' values, which are pickled, in rank order. Lost ranks have
        none. All ranks call it together."""
        return self._gather(value, "in World.gather")

    def broadcast(self, value: T, root: int | None = None) -> T:
        """The value of the rank `root`, or else of the first. All ranks call it together."""
        while True:
            source = min(set(range(self.size)) - set(self.lost)) if root is None else root
            if source not in range(self.size) or source in self.lost:
                raise Error(f"root is {root!r}; use a living rank from 0 to {self.size - 1}")
            own = [value] if self.rank == source else []
            for [found] in filter(None, self._gather(own, f"in World.broadcast from {source}")):
                return value if own else found

    def barrier(self) -> None:
        """Returns when all ranks have called it."""
        self._gather(None, "in World.barrier")

    def batches(self, loader: Iterable[T]) -> Batches[T]:
        """The loader's batches, as many in each epoch as the rank with the most has. A shorter
        loader starts again. All ranks call it together."""
        return Batches(loader, self.rank, lambda own: self._gather(own, "in World.batches"))

    def log(self, **values: Any) -> None:
        """Notes numbers for `metrics.csv`, whose next row has their means. It waits for no rank."""
        self._monitor.log(values)

    def stats(self) -> dict[str, float]:
        """This node's figures as of its latest exchange, for any logger. It waits for no rank."""
        return self._monitor.stats()

    def _gather(self, value: T, activity: str) -> list[T]:
        codec = _pickling if self._site else pickle
        own = codec.dumps(value)
        with self._doing(activity) as world:
            parts = world.gather(own)
        return list(map(codec.loads, parts))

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
            if self._site is not None:
                self._site.restart_if_broken_off(exception)
            is_shared = isinstance(exception, Error) and exception.is_known_to_all
            self._failure = None if is_shared or self.size == 1 else exception
            raise
        finally:
            self._is_busy = False
        self._bytes_sent, self._lost = self._core.bytes_sent(), self._core.lost()
        self._waited = self._core.waited()

    def _connect(self, graph: object, network: Mapping[str, object]) -> None:
        settings, edges = _graphs.settings_or_edges(graph)
        network = {**network, **self._study}
        with self._doing("in dppsp.init") as world:
            world.connect({"graph": settings, "network": network}, edges)
            self._is_elastic, self._link_mbps = network["mode"] == "elastic", network["link_mbps"]
            self.neighbours, self._graph_checksum = world.neighbours(), world.graph_checksum()
        _workers.publish(self.rank, self.size, self.neighbours)

    def _write_to(self, output: str | None) -> None:
        with self._doing("in dppsp.init") as world:
            world.agree("arguments of dppsp.init", {"`output` is given": str(output is not None)})
        if output != self._monitor.path:
            self._monitor.close()
        if output is not None and self._monitor.path is None:
            with self._doing("claiming its output folder") as world:
                self._monitor.open(output, world)

    def _close_alone(self) -> None:
        exception = getattr(sys, "last_value", None)
        if not self._is_in_worker:
            self._monitor.close(exception and f"it ended with {exception!r}", is_alone=True)

    def _leave(self) -> None:
        # A forked child inherits this handler.
        if self._is_in_worker:
            return
        try:
            if self._failure is not None:
                raise Error(f"it cannot go on after its {self._failure!r}")
            for check in self._last_checks:
                check()
            self._monitor.close(is_alone=not self._core.await_end())
            members = sorted(set(range(self.size)) - set(self._core.lost()))
            self._core.leave()
            if self._site is not None:
                self._site.core.leave(members)
        except Error as error:
            if self._site is not None:
                with suppress(Error):
                    self._site.restart_if_broken_off(error)
            message = f"error: {error}"
            _ending.end_job(error, self.rank, self._site, lambda: print(message, file=sys.stderr))


_world: World | None = None


def init(
    graph: Any = None,
    *,
    comm: Any = None,
    timeout: float | None = None,
    mode: Literal["lockstep", "elastic"] = "lockstep",
    patience: float | Literal["auto"] = "auto",
    link_mbps: float | None = None,
    output: str | os.PathLike[str] | None = None,
    hide_launcher: bool = False,
    sites: str | os.PathLike[str] | None = None,
    key: str | os.PathLike[str] | None = None,
    relay: str | None = None,
) -> World:
    """Joins the job that mpirun, srun or torchrun started, or the ranks of an existing
    `torch.distributed` group, or separate `sites`. Alone, the process is the only node.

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
        output: A folder in which rank 0 writes `metrics.csv`, and at the end `report.html`.
        hide_launcher: Takes the launcher's variables out of `os.environ` once the job is joined.
            Accelerate and the like then run as on one process, and add no DDP.
        sites: The list of sites. It waits for them all. Each writes its own `output`, which is
            `runs/` and its name by default.
        key: The file of this site's private key.
        relay: The URL of the sites' relay, if they have one.
    """
    global _world
    if comm is not None and not (hasattr(comm, "py2f") and comm and comm.Is_intra()):
        raise Error(f"comm is {comm!r}; give an mpi4py intracommunicator that has this rank")
    if (sites is None) != (key is None) or (relay and not sites) or (sites and comm is not None):
        raise Error("give dppsp.init both sites and key, perhaps with a relay, and with no comm")
    seconds = None if patience == "auto" else patience
    network = {"timeout": timeout, "mode": mode, "patience": seconds, "link_mbps": link_mbps}
    study: dict[str, object] = {"sites": os.path.abspath(sites), "relay": relay} if sites else {}
    if _world is None:
        tables = {
            "graph": _graphs.settings_or_edges(graph)[0] if sites else None,
            "network": {**network, **study},
            "output": {"dir": output},
        }
        _world = World(comm, None if key is None else partial(Site, tables, key))
        _world._study = study
    elif (comm is not None and comm != _world._comm) or (study and study != _world._study):
        name = "sites" if study else "comm"
        raise Error(f"dppsp has already joined other ranks; give {name} to the first dppsp.init")
    if not _world._is_in_worker:
        _world._connect(graph, network)
        if output is None and _world._site is not None:
            output = _world._site.core.folder()
        _world._write_to(None if output is None else os.path.abspath(output))
    if hide_launcher:
        _launchers.hide()
    return _world


def current() -> World:
    """The job, which is joined with the default graph if the script has not called `init`."""
    return init() if _world is None or _world._graph_checksum is None else _world
