"""How a script's training goes: its figures, and the rows of `metrics.csv`."""

from __future__ import annotations

import json
import re
import time
import warnings
from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean
from typing import TYPE_CHECKING, Any, Protocol

from ._errors import Error
from ._jumps import Jumps
from ._library import core
from ._values import array_of

if TYPE_CHECKING:
    from ._world import World

ROUNDS_A_ROW = 10
FIGURES = ("disagreement", "correction", "alpha")
RESERVED = {*core.ScriptRun.reserved_names(), *FIGURES}
# A spreadsheet would run a title that starts with = or the like.
NAME = re.compile(r"\w[^\x00-\x1f\x7f-\x9f]*")


class Optimisers(Protocol):
    """The decentralised optimisers, which only `dppsp.torch` knows."""

    def figures(self) -> dict[str, float]: ...
    def settings(self) -> dict[str, Any]: ...
    def is_alpha_given(self) -> bool: ...
    def weight(self) -> float: ...


class Monitor:
    def __init__(self, world: World) -> None:
        self.world = world
        self.optimisers: Optimisers | None = None
        # Those of the optimiser that is furthest on, and its latest step's place in a round.
        self.round = self.steps = self.place = 0
        self.began: tuple[float, float] | None = None
        # The path is known on all ranks, and the folder on rank 0.
        self.path: str | None = None
        self.folder: core.ScriptRun | None = None
        # The rounds that had been done before this process's first step.
        self.resumed_from: int | None = None
        self.has_rows = self.is_row_due = False
        self.sums: dict[str, list[float]] = defaultdict(lambda: [0.0, 0])
        self.jumps = Jumps()

    def open(self, path: str, world: core.World) -> None:
        self.path, self.folder, self.has_rows = path, world.claim_output(path), False
        self.resumed_from = self.began = None

    def log(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            if name in RESERVED or not NAME.fullmatch(name):
                raise Error(
                    f"world.log cannot use the name {name!r}; choose one that starts with a letter "
                    "or a digit, and is not a column of dppsp's own"
                )
            array = array_of(value, f"`{name}` in world.log")
            if array.size != 1:
                raise Error(f"`{name}` in world.log has shape {array.shape}; give one number")
            self.sums[name][0] += array.item()
            self.sums[name][1] += 1
            self.jumps.add(name, self.place, array.item())

    def stats(self) -> dict[str, float]:
        began, waited = self.began or (time.perf_counter(), self.world._waited)
        seconds, waiting = time.perf_counter() - began, self.world._waited - waited
        return {
            "round": self.round,
            "steps": self.steps,
            "seconds": seconds,
            "compute_seconds": seconds - waiting,
            "wait_seconds": waiting,
            "bytes_sent": self.world.bytes_sent,
            **(self.optimisers.figures() if self.optimisers else dict.fromkeys(FIGURES, 0.0)),
        }

    def note_step(self, steps: int, rounds: int, place: int) -> None:
        """After an optimiser's step. It has now done so many `steps` and `rounds`."""
        if self.resumed_from is None:
            self.began = time.perf_counter(), self.world._waited
            self.resumed_from = rounds - (not place) if not self.steps else 0
        if steps > self.steps:
            self.steps, self.place, self.is_row_due = steps, place, True
        if rounds > self.round:
            self.round = rounds
            if not place and not rounds % ROUNDS_A_ROW:
                self.add_row(is_alone=self.world._is_elastic)

    def add_row(self, *, is_alone: bool) -> None:
        """The row holds the nodes' means, unless it `is_alone` and waits for no other."""
        logged = {name: total / count for name, (total, count) in self.sums.items()}
        weight = self.optimisers.weight() if self.optimisers else 1.0
        own = weight, self.stats() if self.path else {}, logged, self.jumps.take()
        self.sums.clear()
        self.is_row_due = False
        nodes = [own] if is_alone else self.world._gather(own, f"logging round {self.round}")
        is_given = bool(self.optimisers and self.optimisers.is_alpha_given())
        warning = self.jumps.judge([node[3] for node in nodes], is_alpha_given=is_given)
        if warning and self.world.is_first:
            warnings.warn(f"dppsp: {warning}", stacklevel=2)
        if self.folder is None:
            return
        row = {name: fmean(node[1][name] for node in nodes) for name in own[1]}
        for name in dict.fromkeys(name for node in nodes for name in node[2]):
            pairs = [(node[0], node[2][name]) for node in nodes if name in node[2]]
            row[name] = sum(w * value for w, value in pairs) / sum(w for w, _ in pairs)
        if not self.has_rows:
            settings = self.optimisers.settings() if self.optimisers else {}
            tables = {"solver": {"method": "dppsp"}, **settings}
            self.folder.begin(self.resumed_from or 0, json.dumps(tables))
            self.has_rows = True
        self.folder.append(list(row.items()))

    def close(self, reason: str | None = None, *, is_alone: bool = False) -> None:
        """Writes the last row and the report. A script that was cut short gives the `reason`."""
        if self.path is None:
            return
        is_due = [self.is_row_due or bool(self.sums)]
        if self.resumed_from is not None and any(
            is_due if is_alone else self.world._gather(is_due[0], "closing its output")
        ):
            self.add_row(is_alone=is_alone)
        folder, self.folder, self.path = self.folder, None, None
        if folder is not None:
            folder.finish(reason)
