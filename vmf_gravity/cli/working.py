"""What the commands that work on recordings share: their settings, and their progress bars."""

from __future__ import annotations

import argparse
import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from vmf_gravity.cli.terminal import say
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.offline.opening import Stage
from vmf_gravity.offline.pipeline import COMPILING, SKIPPING_COMPILER
from vmf_gravity.settings.parameters import Settings, read_parameter_file, unknown_names

_NOTICES = {
    COMPILING: "compiling the estimator; this takes about a minute, once",
    SKIPPING_COMPILER: (
        "running as plain Python, which for so short a recording is quicker than compiling; "
        "`vmf-gravity compile` speeds up all later runs"
    ),
}
say_once = functools.cache(say)
_REPORT_SUFFIXES = (".png", ".pdf", ".svg")


def settings_from(args: argparse.Namespace, file: Path | None = None) -> Settings:
    if args.report and args.report.suffix.lower() not in _REPORT_SUFFIXES:
        raise InputError(f"the report's name must end in one of {', '.join(_REPORT_SUFFIXES)}")
    values = read_parameter_file(file) if file else {}
    for warning in unknown_names(values):
        say(f"warning: {warning}")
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
