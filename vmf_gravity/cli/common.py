"""The settings and the progress bars that `smooth` and `calibrate` share."""

import argparse
import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from vmf_gravity.cli.terminal import notify
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.offline.inputs import COMPILING, SKIPPING_COMPILER, Stage
from vmf_gravity.settings.parameters import Settings

_NOTICES = {
    COMPILING: "compiling the estimator; this takes about half a minute, once",
    SKIPPING_COMPILER: "running as plain Python, which for so short a recording is quicker than "
    "compiling; `vmf-gravity compile` speeds up all later runs",
}
_REPORT_SUFFIXES = (".png", ".pdf", ".svg")
notify_once = functools.cache(notify)


def settings_from(args: argparse.Namespace, values: dict[str, Any]) -> Settings:
    """Flags win over the `values` of a parameter file."""
    if args.report and args.report.suffix.lower() not in _REPORT_SUFFIXES:
        raise InputError(f"the report's name must end in one of {', '.join(_REPORT_SUFFIXES)}")
    if vars(args).get("imu_frame") == "":  # The setting spells the empty frame id as "/".
        args.imu_frame = "/"
    try:
        return Settings().updated(values | vars(args))
    except ValueError as error:
        raise InputError(str(error)) from error


@contextlib.contextmanager
def progress_bars() -> Iterator[Stage]:
    """Show a bar for each stage, if stderr is a terminal."""
    with contextlib.ExitStack() as bars:

        def stage(name: str, size: int) -> Progress:
            bars.close()
            if name in _NOTICES:
                notify_once(_NOTICES[name])
            bar = tqdm(None, name, size, unit="", unit_scale=size > 99, leave=False, disable=None)
            return bars.enter_context(bar).update

        yield stage
