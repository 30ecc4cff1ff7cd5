"""The `nearkin` command, which is also `python -m nearkin`."""

import os
import signal
import sys

from . import _native

STANDARD_STREAMS = (0, 1, 2)


def main() -> int:
    # Python's own handler would only note a Ctrl-C, for an interpreter that does not run until the command has ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    # A file of the index would take the number of a closed stream, and then get what is printed.
    for descriptor in STANDARD_STREAMS:
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, os.O_RDWR)

    return _native.command(["nearkin", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
