"""`vmf-gravity smooth`: from arguments to jobs, and from summaries to the terminal."""

from __future__ import annotations

import argparse
import collections
import contextlib
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from vmf_gravity import compiler
from vmf_gravity.cli.terminal import say, show
from vmf_gravity.cli.working import progress_bars, read_parameters, say_once, settings_from
from vmf_gravity.errors import InputError
from vmf_gravity.offline import summary as text
from vmf_gravity.offline.job import FORMATS, Job, default_output
from vmf_gravity.offline.overwriting import Inputs
from vmf_gravity.offline.pipeline import try_smoothing
from vmf_gravity.offline.worker import Worker
from vmf_gravity.settings.parameters import Settings


def _jobs(args: argparse.Namespace, settings: Settings) -> list[Job]:
    if args.jobs < 1:
        raise InputError(f"--jobs is {args.jobs}, but must be at least 1")
    read = [*args.inputs, *filter(None, [args.params_file])]
    inputs, salvaged = Inputs(read), [path for path in read if ".partial-" in str(path.resolve())]

    def job(source: Path, output: Path, report: Path | None) -> Job:
        harmed = [path for to in filter(None, [output, report]) for path in inputs.harmed_by(to)]
        protected, needs_mag = (*harmed, *salvaged), vars(args).get("use_mag", False)
        return Job(source, output, settings, report, args.overwrite, None, protected, needs_mag)

    if len(args.inputs) == 1:
        return [job(args.inputs[0], args.output, args.report)]
    if args.output.suffix.lower() in FORMATS or args.output.is_file():
        raise InputError(
            "with several inputs the output is a folder; for tables in it, add --format csv. "
            "Where each sensor has a file, give only the gyro's"
        )
    jobs, numbers = [], collections.Counter[Path]()
    taken = {path.resolve() for path in args.inputs}
    for source in args.inputs:
        output = first = default_output(source, args.output, settings.smooth.format)
        while output.resolve() in taken:
            numbers[first] += 1
            output = first.with_name(
                first.name.replace("_smoothed", f"_{numbers[first] + 1}_smoothed")
            )
        taken.add(output.resolve())
        report = args.report and args.report.with_stem(
            f"{args.report.stem}_{output.name.replace('.', '_')}"
        )
        jobs.append(job(source, output, report))
    return jobs


def _here(job: Job) -> dict[str, Any]:
    """Work in this process, with a progress bar if stderr is a terminal."""
    with progress_bars() as stage:
        return try_smoothing(job, stage)


def _in_workers(jobs: list[Job], most: int) -> Iterator[dict[str, Any]]:
    """Yield the summaries in the order of the jobs."""
    waiting, running = list(enumerate(jobs)), dict[int, Worker]()
    finished: dict[int, dict[str, Any]] = {}
    try:
        for index in tqdm(range(len(jobs)), unit="bag", leave=False, disable=None):
            while index not in finished:
                while waiting and len(running) < most:
                    number, job = waiting.pop(0)
                    running[number] = Worker(job)
                time.sleep(0.02)
                for number in [number for number, worker in running.items() if worker.done]:
                    finished[number] = running.pop(number).finish()
            yield finished.pop(index)
    finally:
        for worker in running.values():
            worker.finish()


def run(args: argparse.Namespace) -> int:
    values, notes = read_parameters(args)
    jobs, failed = _jobs(args, settings_from(args, values)), False
    parallel = args.jobs > 1 and len(jobs) > 1
    summaries = _in_workers(jobs, args.jobs) if parallel else (_here(job) for job in jobs)
    with contextlib.closing(summaries):  # type: ignore[type-var]
        for summary in summaries:
            if "error" in summary:
                failed = True
                named = summary["input"] in summary["error"]
                say("error: " + ("" if named else f"{summary['input']}: ") + summary["error"])
            elif args.json:
                summary["warnings"] += notes
            if args.json or "error" not in summary:
                failed |= not show(json.dumps(summary) if args.json else text.as_text(summary))
            if "error" not in summary and (reason := compiler.why_plain()):
                say_once(reason)
    return int(failed)
