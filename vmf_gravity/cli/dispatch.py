"""The vmf-gravity command: arguments in, exit code out. Heavy imports come late."""

from __future__ import annotations

import atexit
import contextlib
import gc
import importlib
import os
import re
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from vmf_gravity.cli.node import run_node
from vmf_gravity.cli.parser import make_parser
from vmf_gravity.errors import InputError, missing_module, printable


def _terminate(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def _handle_signals(*, node: bool) -> None:
    """A node has nothing to undo until it sets its own handlers, and imports survive no exception.

    Its scripts hold both signals back until here, since Python would answer with a traceback.
    """
    if node:
        signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    signal.signal(signal.SIGTERM, (lambda *_: os._exit(0)) if node else _terminate)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT, signal.SIGTERM})


def _dispatch(arguments: list[str]) -> int:
    if arguments[:1] == ["node"] and not {"-h", "--help"} & set(arguments):
        return run_node(arguments[1:])
    if arguments[:1] == ["simulated_imu"]:  # For demo.launch.py alone, and so not in --help.
        from vmf_gravity.ros.main import main
        from vmf_gravity.ros.simulator import SimulatedImu

        return main(arguments[1:], SimulatedImu)
    args = make_parser().parse_args(arguments)
    atexit.register(gc.freeze)  # Or the exit spends 0.2 s on collecting numba's objects.
    return int(importlib.import_module(f"vmf_gravity.cli.{args.command}").run(args))


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle BLAS threads only slow the start.
    _handle_signals(node=arguments[:1] in (["node"], ["simulated_imu"]))
    try:
        try:
            return _dispatch(arguments)
        finally:
            print(end="", flush=True)  # So that a full disk fails here, and not as Python exits.
    except (InputError, ImportError) as error:
        cause = missing_module(error) if isinstance(error, ImportError) else str(error)
        print("vmf-gravity: error:", printable(re.sub(r"\s*\n\s*", " ", cause)), file=sys.stderr)
        return 1
    except OSError as error:
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        cause = f"{error}; check the free disk space, and where standard output goes"
        print("vmf-gravity: error:", printable(cause), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("vmf-gravity: interrupted; no partial output was kept", file=sys.stderr)
        return 130
