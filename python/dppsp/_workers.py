"""Tells a rank's worker processes, such as a DataLoader's, whose they are.

A spawned worker runs the script's top level again, with the launcher's variables. If it started
MPI, it would claim its parent's rank and die.
"""

from __future__ import annotations

import multiprocessing
import os

VARIABLE = "DPPSP_PARENT"


def publish(rank: int, size: int, neighbours: list[int]) -> None:
    """The workers of a lone process need no MPI, and may each be a job of their own."""
    if size > 1:
        os.environ[VARIABLE] = " ".join(map(str, [rank, size, *neighbours]))
    else:
        os.environ.pop(VARIABLE, None)


def parents_place() -> list[int]:
    """What the parent has published, or nothing if this process is no rank's worker."""
    # While a worker imports the script, it does not yet know its parent.
    is_starting = getattr(multiprocessing.current_process(), "_inheriting", False)
    is_worker = is_starting or multiprocessing.parent_process() is not None
    return list(map(int, os.environ.get(VARIABLE, "").split())) if is_worker else []
