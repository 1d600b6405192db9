"""The job as `torch.distributed` connects it, under torchrun and launchers like it."""

from __future__ import annotations

import importlib.util
import os
import re
import sys
from datetime import timedelta
from typing import Any

from ._errors import Error
from ._library import core

# The core keeps its own time. If Gloo's ran out, it would close the connections.
NEVER = timedelta(days=3650)
TAG = 0


def _has_process_group() -> bool:
    module = sys.modules.get("torch.distributed")
    is_there = module is not None and module.is_available() and module.is_initialized()
    return bool(is_there and module and module.get_world_size() > 1)


def is_wanted() -> bool:
    """Jobs under mpirun set torchrun's variables too, and stay on MPI."""
    text = os.environ.get("WORLD_SIZE", "")
    is_launched = text.isdecimal() and {"RANK", "MASTER_ADDR"} <= os.environ.keys()
    size = int(text) if is_launched and importlib.util.find_spec("torch") else 1
    if size > 1 and "TORCHELASTIC_RUN_ID" in os.environ:
        return True
    if core.HAS_MPI and core.launched_ranks() >= max(size, 2):
        return False
    return size > 1 or _has_process_group()


class Group:
    """A group of dppsp's own, so that its messages never meet the script's. The core calls it from
    threads of its own."""

    def __init__(self) -> None:
        import torch
        from torch import distributed

        if not distributed.is_initialized():
            distributed.init_process_group("gloo")
        self.rank, self.size = distributed.get_rank(), distributed.get_world_size()
        self._group: Any = distributed.new_group(backend="gloo", timeout=NEVER)
        self._tensor_of = torch.from_numpy

    def send(self, array: Any, rank: int) -> None:
        self._transfer(self._group.send, array, rank)

    def receive(self, array: Any, rank: int) -> None:
        self._transfer(self._group.recv, array, rank)

    def _transfer(self, start: Any, array: Any, rank: int) -> None:
        try:
            start([self._tensor_of(array)], rank, TAG).wait()
        except RuntimeError as error:
            # Gloo puts a place in its source before the cause, and advice after it.
            cause = re.sub(r"^\[.*?\] |\. This is typ.*", "", str(error), flags=re.DOTALL)
            raise Error(cause) from None
