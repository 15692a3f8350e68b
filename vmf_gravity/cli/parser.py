"""The commands and their flags. Nothing heavy is imported, so that --help answers at once."""

import argparse
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NoReturn

from vmf_gravity import __version__
from vmf_gravity.errors import printable
from vmf_gravity.settings.groups import PARAMETERS

_GROUP_TITLES = {
    "smooth": "recording",
    "input": "inputs",
    "odometry": "odometry",
    "output": "Imu output",
    "estimator": "estimator",
}
_CALIBRATE_SETTINGS = """
    g constant_dt gyro_unit gyro_counts accel_unit accel_counts use_mag imu_frame smooth.check
    smooth.topic smooth.accel_topic smooth.mag_topic smooth.columns smooth.time_unit
    smooth.accel_shift
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.14, argparse takes -2e-05 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _add_outputs(parser: argparse.ArgumentParser, output: str) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, type=Path, help=output)
    add("--report", type=Path, metavar="FILE", help="draw a page (.png, .pdf or .svg)")
    add("--overwrite", action="store_true", help="replace an earlier output of this kind")


def _add_settings(parser: argparse.ArgumentParser, only: Collection[str]) -> None:
    groups = {group: parser.add_argument_group(title) for group, title in _GROUP_TITLES.items()}
    for name, (group, setting) in PARAMETERS.items():
        if group not in groups or name not in only:
            continue
        form: dict[str, Any] = {"metavar": "NAME"}
        if isinstance(setting.default, bool):
            form = {"action": argparse.BooleanOptionalAction}
        elif setting.choices:
            form = {"choices": setting.choices}
        elif setting.limits:
            form = {"type": float, "metavar": "X"}
        elif isinstance(setting.default, tuple):
            entries = tuple(map(str.upper, setting.names))
            form = {"type": float, "nargs": len(entries), "metavar": entries}
        flag = "--" + name.removeprefix("smooth.").replace("_", "-")
        text = setting.description + (f" (default: {setting.default})" if setting.default else "")
        groups[group].add_argument(flag, dest=name, default=argparse.SUPPRESS, help=text, **form)


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="vmf-gravity", description="Which way is down, and how sure.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    command = parser.add_subparsers(dest="command", required=True).add_parser

    smooth = command("smooth", help="smooth recorded bags or tables", allow_abbrev=False)
    output = "a bag folder, or a .csv, .mcap, .db3 or .bag file; for several inputs, a folder"
    _add_outputs(smooth, output)
    add = smooth.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="a bag folder, a bag file or a table")
    add("--json", action="store_true", help="print one line of JSON for each input")
    add("--jobs", type=int, default=1, metavar="N", help="inputs to work on at once")
    params_file = "the node's parameter file; flags win over it"
    add("--params-file", type=Path, metavar="FILE", help=params_file)
    add("--node", default="", metavar="NAME", help="the node whose sections of that file to take")
    _add_settings(smooth, PARAMETERS)

    purpose = "find the sensor's errors in a recording"
    calibrate = command("calibrate", help=purpose, allow_abbrev=False)
    calibrate.add_argument("input", type=Path, metavar="INPUT", help="anything that smooth reads")
    _add_outputs(calibrate, "the parameter file to write")
    _add_settings(calibrate, _CALIBRATE_SETTINGS.split())

    command("node", help="run the ROS 2 node; --ros-args may follow")
    add = command("demo", help="run the node and the smoother on a simulated robot").add_argument
    add("-o", "--output", type=Path, metavar="FOLDER", help="keep the results in this new folder")
    command("compile", help="compile the estimator now, and not on its first use")
    return parser
