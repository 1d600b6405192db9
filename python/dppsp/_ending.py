"""Ends all ranks when one fails, with one message."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from types import TracebackType

from ._errors import Error
from ._library import core
from ._site import Site, flush_streams

# Many ranks often fail alike. Each waits its turn, and the first to speak ends the others.
TURN_SECONDS, LAST_TURN = 0.3, 8
# Another rank's exception comes to this one as an Error, and has the better traceback.
HEARSAY_SECONDS = 2.0
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def end_job(
    exception: BaseException, rank: int, site: Site | None, show: Callable[[], object]
) -> None:
    is_ours = isinstance(exception, Error)
    is_hearsay = is_ours and "a callback raised" in str(exception)
    status = INTERRUPTED if isinstance(exception, KeyboardInterrupt) else FAILED
    try:
        if site is None:
            time.sleep(TURN_SECONDS * min(rank, LAST_TURN) + HEARSAY_SECONDS * is_hearsay)
            print(f"dppsp: rank {rank} ends the job:", file=sys.stderr)
        show()
        if site is not None:
            site.core.leave([])
    finally:
        flush_streams()
        core.abort(BAD_INPUT if is_ours else status)


def end_job_on_exceptions(rank: int, site: Site | None) -> None:
    earlier = sys.excepthook

    def hook(kind: type[BaseException], value: BaseException, trace: TracebackType | None) -> None:
        end_job(value, rank, site, lambda: earlier(kind, value, trace))

    sys.excepthook = hook
