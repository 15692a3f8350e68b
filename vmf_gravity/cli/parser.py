"""The commands and their flags. Nothing heavy is imported, so that --help answers at once."""

from __future__ import annotations

import argparse
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NoReturn

from vmf_gravity import __version__
from vmf_gravity.errors import printable
from vmf_gravity.settings.groups import PARAMETERS

_GROUPS = {
    "smooth": "recording",
    "input": "inputs",
    "odometry": "odometry",
    "output": "Imu output",
    "estimator": "estimator",
}
_FOR_CALIBRATE = {"g", "constant_dt", "use_mag", "imu_frame"}
_FOR_CALIBRATE |= {f"{half}_{name}" for half in ("gyro", "accel") for name in ("unit", "counts")}
_FOR_CALIBRATE |= {
    f"smooth.{name}"
    for name in (
        "topic",
        "accel_topic",
        "mag_topic",
        "columns",
        "time_unit",
        "accel_shift",
        "check",
    )
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.14, argparse takes -2e-05 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _add_calibrate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="anything that smooth reads")
    parser.add_argument(
        "-o", "--output", required=True, type=Path, help="the parameter file to write"
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="draw a page (.png, .pdf or .svg)"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an earlier output of this kind"
    )
    _add_settings(parser, _FOR_CALIBRATE)


def _add_settings(parser: argparse.ArgumentParser, only: Collection[str] = PARAMETERS) -> None:
    groups = {group: parser.add_argument_group(title) for group, title in _GROUPS.items()}
    for name, (group, setting) in PARAMETERS.items():
        if group not in groups or name not in only:
            continue
        how: dict[str, Any] = {"metavar": "NAME"}
        if isinstance(setting.default, bool):
            how = {"action": argparse.BooleanOptionalAction}
        elif setting.choices:
            how = {"choices": setting.choices}
        elif setting.limits:
            how = {"type": float, "metavar": "X"}
        elif isinstance(setting.default, tuple):
            how = {
                "type": float,
                "nargs": len(setting.names),
                "metavar": tuple(map(str.upper, setting.names)),
            }
        flag = "--" + name.removeprefix("smooth.").replace("_", "-")
        text = setting.description + (f" (default: {setting.default})" if setting.default else "")
        groups[group].add_argument(flag, dest=name, default=argparse.SUPPRESS, help=text, **how)


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="vmf-gravity", description="Which way is down, and how sure.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    smooth = commands.add_parser(
        "smooth", help="smooth recorded bags or tables", allow_abbrev=False
    )
    smooth.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="a bag folder, a bag file or a table",
    )
    smooth.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        help="a bag folder, or a .csv, .mcap, .db3 or .bag file; for several inputs, a folder",
    )
    smooth.add_argument(
        "--report", type=Path, metavar="FILE", help="draw a page (.png, .pdf or .svg)"
    )
    smooth.add_argument("--json", action="store_true", help="print one line of JSON for each input")
    smooth.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="inputs to work on at once"
    )
    smooth.add_argument(
        "--overwrite", action="store_true", help="replace an earlier output of this kind"
    )
    smooth.add_argument(
        "--params-file",
        type=Path,
        metavar="FILE",
        help="the node's parameter file; flags win over it",
    )
    smooth.add_argument(
        "--node", default="", metavar="NAME", help="the node whose sections of that file to take"
    )
    _add_settings(smooth)
    _add_calibrate(
        commands.add_parser(
            "calibrate", help="find the sensor's errors in a recording", allow_abbrev=False
        )
    )
    commands.add_parser("node", help="run the ROS 2 node; --ros-args may follow")
    demo = commands.add_parser("demo", help="run the node and the smoother on a simulated robot")
    demo.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="keep the results in this new folder"
    )
    commands.add_parser("compile", help="compile the estimator now, and not on its first use")
    return parser
