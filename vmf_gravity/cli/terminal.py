"""Lines for the user, around any progress bar."""

from __future__ import annotations

import contextlib
import os
import sys
from typing import TextIO

from tqdm import tqdm

from vmf_gravity.errors import printable


def _write(line: str, stream: TextIO) -> bool:
    """Return False if the reader has gone, as `head` does. The work goes on regardless."""
    with contextlib.suppress(BrokenPipeError):
        tqdm.write(line, file=stream)
        stream.flush()
        return True
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    return False


def say(message: str) -> None:
    _write(printable(f"vmf-gravity: {message}"), sys.stderr)


def show(result: str) -> None:
    if not _write(result, sys.stdout):
        say("the pipe on standard output was closed; the outputs are written, with no summary")
