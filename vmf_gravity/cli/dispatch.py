"""Run a command, and turn its errors into one line and an exit code. Heavy imports come late."""

import atexit
import gc
import importlib
import os
import re
import signal
import sys
from collections.abc import Sequence

from vmf_gravity.cli.parser import make_parser
from vmf_gravity.cli.terminal import discard, notify
from vmf_gravity.errors import InputError, missing_module


def _handle_signals(*, node: bool) -> None:
    """Treat SIGTERM as Ctrl-C, and unblock both, which the scripts for `ros2 run` have blocked."""
    if node:  # A starting node has nothing to undo, and an exception can break its imports.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: os._exit(0))
    else:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT, signal.SIGTERM})


def _run_node(name: str, ros_arguments: list[str]) -> int:
    try:
        from vmf_gravity.ros.main import main
    except ImportError as error:
        remedy = 'source its setup.bash, or run `pip install ".[ros]"` in the checkout'
        raise InputError(f"ROS 2 is not available; {remedy} ({error})") from error
    if name == "node":
        return main(ros_arguments)
    from vmf_gravity.ros.simulator import SimulatedImu

    return main(ros_arguments, SimulatedImu)


def _dispatch(arguments: list[str]) -> int:
    # Only demo.launch.py uses simulated_imu, so --help does not list it.
    node = arguments[:1] in (["node"], ["simulated_imu"])
    _handle_signals(node=node)
    if node and not (arguments[0] == "node" and {"-h", "--help"} & set(arguments)):
        return _run_node(arguments[0], arguments[1:])
    args = make_parser().parse_args(arguments)
    atexit.register(gc.freeze)  # Otherwise the exit spends 0.2 s on collecting numba's objects.
    return int(importlib.import_module(f"vmf_gravity.cli.{args.command}").run(args))


def main(arguments: Sequence[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle BLAS threads only slow the start.
    try:
        try:
            return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
        finally:
            print(end="", flush=True)  # A full disk must fail here, and not as Python exits.
    except (InputError, ImportError) as error:
        cause = missing_module(error) if isinstance(error, ImportError) else str(error)
        notify("error: " + re.sub(r"\s*\n\s*", " ", cause))
        return 1
    except OSError as error:
        discard(sys.stdout)
        notify(f"error: {error}; check the free disk space, and where standard output goes")
        return 1
    except KeyboardInterrupt:
        notify("interrupted; no partial output was kept")
        return 130
