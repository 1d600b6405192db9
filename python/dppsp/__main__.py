"""The `dppsp` command."""

import signal
import sys

from ._library import core


def main() -> None:
    # The program has its own use for Ctrl-C, and Python would not act on it until the end.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(core.run_program(["dppsp", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
