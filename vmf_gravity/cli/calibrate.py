"""`vmf-gravity calibrate`."""

from __future__ import annotations

import argparse

from vmf_gravity.cli.terminal import show
from vmf_gravity.cli.working import progress_bars, settings_from
from vmf_gravity.offline.calibration.pipeline import calibrate_recording
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.summary import printable


def run(args: argparse.Namespace) -> int:
    use_mag = vars(args).get("use_mag")  # Unset takes a magnetometer if there is one.
    job = Job(
        args.input,
        args.output,
        settings_from(args),
        args.report,
        args.overwrite,
        needs_mag=bool(use_mag),
    )
    with progress_bars() as stage:
        lines = calibrate_recording(job, stage, mag=use_mag is not False)
    lines.append(f"use it with params_file:={args.output}, or --params-file {args.output}")
    show("\n  ".join(map(printable, [f"{args.input} -> {args.output}", *lines])))
    return 0
