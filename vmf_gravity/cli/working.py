"""What the commands that work on recordings share: their settings, and their progress bars."""

from __future__ import annotations

import argparse
import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from vmf_gravity.cli.terminal import say
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.offline.opening import Stage
from vmf_gravity.offline.pipeline import COMPILING, SKIPPING_COMPILER
from vmf_gravity.settings import files
from vmf_gravity.settings.groups import KNOWN, PARAMETERS
from vmf_gravity.settings.parameters import Settings

_NOTICES = {
    COMPILING: "compiling the estimator; this takes about a minute, once",
    SKIPPING_COMPILER: (
        "running as plain Python, which for so short a recording is quicker than compiling; "
        "`vmf-gravity compile` speeds up all later runs"
    ),
}
say_once = functools.cache(say)
_REPORT_SUFFIXES = (".png", ".pdf", ".svg")


def read_parameters(args: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    """The file's values, and the warnings that were given about it."""
    file, node = args.params_file, args.node
    if node and not file:
        raise InputError("--node chooses within a parameter file; give that with --params-file")
    values, notes = files.read(file, KNOWN, node) if file else ({}, [])
    if (values | vars(args)).get("smooth.odom_topic"):
        values.pop("use_odom", None)
    for name in files.changed(values, KNOWN):
        if name not in PARAMETERS or PARAMETERS[name][0] == "node":
            remedy = "; give --odom-topic" if name == "use_odom" else ""
            notes.append(f"{name} in {file} is unused, as the command has no such setting{remedy}")
            del values[name]
    for note in notes:
        say(f"warning: {note}")
    return values, notes


def settings_from(args: argparse.Namespace, values: dict[str, Any]) -> Settings:
    """Flags win over the `values` of a parameter file."""
    if args.report and args.report.suffix.lower() not in _REPORT_SUFFIXES:
        raise InputError(f"the report's name must end in one of {', '.join(_REPORT_SUFFIXES)}")
    if vars(args).get("imu_frame") == "":  # As a parameter, that would leave it unset.
        args.imu_frame = "/"
    try:
        return Settings().updated(values | vars(args))
    except ValueError as error:
        raise InputError(str(error)) from error


@contextlib.contextmanager
def progress_bars() -> Iterator[Stage]:
    """A bar for each stage, if stderr is a terminal."""
    with contextlib.ExitStack() as bars:

        def stage(name: str, size: int) -> Progress:
            bars.close()
            if name in _NOTICES:
                say_once(_NOTICES[name])
            bar = tqdm(
                desc=name, total=size, unit="", unit_scale=size > 99, leave=False, disable=None
            )
            return bars.enter_context(bar).update

        yield stage
