"""`vmf-gravity calibrate`."""

import argparse
import shlex

from vmf_gravity.cli.common import progress_bars, settings_from
from vmf_gravity.cli.terminal import print_result
from vmf_gravity.errors import printable
from vmf_gravity.offline.calibration.pipeline import calibrate_recording
from vmf_gravity.offline.job import Job


def run(args: argparse.Namespace) -> int:
    use_mag = vars(args).get("use_mag", False)  # Only the flag makes a magnetometer necessary.
    settings = settings_from(args, {"use_mag": True})
    job = Job(args.input, args.output, settings, args.report, args.overwrite, needs_mag=use_mag)
    with progress_bars() as stage:
        lines = [f"{args.input} -> {args.output}", *calibrate_recording(job, stage)]
    path = shlex.quote(f"./{args.output}" if str(args.output)[0] in "-~" else str(args.output))
    lines.append(f"use it with params_file:={path}, or --params-file {path}")
    return int(not print_result("\n  ".join(map(printable, lines))))
