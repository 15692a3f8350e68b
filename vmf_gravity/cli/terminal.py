"""Lines for the user, around any progress bar."""

from __future__ import annotations

import os
import sys
from typing import TextIO

from tqdm import tqdm

from vmf_gravity.errors import printable


def _write(line: str, stream: TextIO) -> OSError | None:
    """Return the error if the disk is full, or the reader has gone. The work goes on regardless."""
    try:
        tqdm.write(line, file=stream)
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return error
    return None


def say(message: str) -> None:
    _write(printable(f"vmf-gravity: {message}"), sys.stderr)


def show(result: str) -> bool:
    """Return False if it is lost. A reader that has had enough, as `head` does, loses nothing."""
    if error := _write(result, sys.stdout):
        say(f"standard output failed ({error.strerror}); the outputs are written, with no summary")
    return error is None or isinstance(error, BrokenPipeError)
