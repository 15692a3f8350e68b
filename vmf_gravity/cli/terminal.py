"""Print for the user. A full disk or a closed pipe does not stop the work."""

import contextlib
import os
import sys
from typing import TextIO

from vmf_gravity.errors import printable


def discard(stream: TextIO) -> None:
    """Send a failed stream to /dev/null, or Python would fail again as it flushes on exit."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def notify(message: str) -> None:
    try:
        print(printable(f"vmf-gravity: {message}"), file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def print_result(text: str) -> bool:
    """Return False on failure. A reader that stops early, as `head` does, is no failure."""
    try:
        print(text, flush=True)
    except OSError as error:
        discard(sys.stdout)
        cause = f"standard output failed ({error.strerror})"
        notify(f"{cause}; the outputs are written, with no summary")
        return isinstance(error, BrokenPipeError)
    return True
