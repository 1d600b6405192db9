"""This process as one of several separate sites.

A script cannot be taken back to an earlier step. So when another site's process ends, this one
starts its script again, which waits in `dppsp.init` and goes on from what it has saved.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import sys
from collections.abc import Mapping
from typing import NoReturn

from ._errors import Error
from ._library import core

# As they were before the script could change much.
ARGUMENTS = list(getattr(sys, "orig_argv", [sys.executable, *sys.argv]))[1:]
FOLDER, VARIABLES = os.path.realpath(os.curdir), dict(os.environ)
IS_SCRIPT = os.path.isfile(getattr(sys.modules["__main__"], "__file__", ""))
SECONDS_FOR_A_WORKER = 5


class Site:
    def __init__(self, tables: Mapping[str, object], key: str | os.PathLike[str]) -> None:
        self.core = core.Site(tables, os.fspath(key))

    def restart_if_broken_off(self, error: BaseException) -> None:
        if self.core.is_broken_off():
            self.restart(str(error))

    def restart(self, cause: str) -> NoReturn:
        self.core.leave([])
        if not IS_SCRIPT:
            raise Error(f"{cause}; start this Python again, and it goes on once all are there")
        print(f"dppsp: {cause}. This site starts its script again, and waits", file=sys.stderr)
        # A forked worker would keep the site's port.
        for worker in multiprocessing.active_children():
            worker.terminate()
            worker.join(SECONDS_FOR_A_WORKER)
        flush_streams()
        os.chdir(FOLDER)
        os.execve(sys.executable, [sys.executable, *ARGUMENTS], VARIABLES)


def flush_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()
