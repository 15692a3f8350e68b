"""`vmf-gravity smooth`: make a job for each input, run them, and print their summaries."""

import argparse
import collections
import contextlib
import json
import time
from collections.abc import Generator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from vmf_gravity import compiler
from vmf_gravity.cli.common import notify_once, progress_bars, settings_from
from vmf_gravity.cli.terminal import notify, print_result
from vmf_gravity.errors import InputError
from vmf_gravity.offline.job import FORMATS, Job, default_output
from vmf_gravity.offline.overwriting import InputIndex
from vmf_gravity.offline.pipeline import try_smoothing
from vmf_gravity.offline.summary import as_text
from vmf_gravity.offline.worker import Worker
from vmf_gravity.settings import files
from vmf_gravity.settings.groups import KNOWN, PARAMETERS
from vmf_gravity.settings.parameters import Settings


def _read_parameters(args: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    """Return the values in the parameter file, and the warnings about it."""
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
    return values, notes


def _make_jobs(args: argparse.Namespace, settings: Settings) -> list[Job]:
    if args.jobs < 1:
        raise InputError(f"--jobs is {args.jobs}, but must be at least 1")
    read = [*args.inputs, *filter(None, [args.params_file])]
    index, salvaged = InputIndex(read), [x for x in read if ".partial-" in str(x.resolve())]

    def job(source: Path, output: Path, report: Path | None) -> Job:
        # A job lists only the inputs that it could harm, so that its checks stay quick.
        harmed = [path for to in filter(None, [output, report]) for path in index.harmed_by(to)]
        protected, needs_mag = (*harmed, *salvaged), vars(args).get("use_mag", False)
        return Job(source, output, settings, report, args.overwrite, None, protected, needs_mag)

    if len(args.inputs) == 1:
        return [job(args.inputs[0], args.output, args.report)]
    if args.output.suffix.lower() in FORMATS or args.output.is_file():
        raise InputError(
            "with several inputs the output is a folder; for tables in it, add --format csv. "
            "Where each sensor has a file, give only the gyro's"
        )
    jobs, clashes = [], collections.Counter[Path]()
    taken = {path.resolve() for path in args.inputs}
    for source in args.inputs:
        output = first = default_output(source, args.output, settings.smooth.format)
        while output.resolve() in taken:
            clashes[first] += 1
            name = first.name.replace("_smoothed", f"_{clashes[first] + 1}_smoothed")
            output = first.with_name(name)
        taken.add(output.resolve())
        label = output.name.replace(".", "_")
        report = args.report and args.report.with_stem(f"{args.report.stem}_{label}")
        jobs.append(job(source, output, report))
    return jobs


def _run_here(job: Job) -> dict[str, Any]:
    with progress_bars() as stage:
        return try_smoothing(job, stage)


def _run_in_workers(jobs: list[Job], limit: int) -> Generator[dict[str, Any], None, None]:
    """Yield the summaries in the order of the jobs."""
    waiting, running = list(enumerate(jobs)), dict[int, Worker]()
    finished: dict[int, dict[str, Any]] = {}
    try:
        for index in tqdm(range(len(jobs)), unit="bag", leave=False, disable=None):
            while index not in finished:
                while waiting and len(running) < limit:
                    number, job = waiting.pop(0)
                    running[number] = Worker(job)
                time.sleep(0.02)
                for number in [number for number, worker in running.items() if worker.done]:
                    finished[number] = running.pop(number).finish()
            with tqdm.external_write_mode():  # Hide the bar while the caller prints.
                yield finished.pop(index)
    finally:
        for worker in running.values():
            worker.finish()


def run(args: argparse.Namespace) -> int:
    values, notes = _read_parameters(args)
    for note in notes:
        notify(f"warning: {note}")
    jobs, failed = _make_jobs(args, settings_from(args, values)), False
    parallel = args.jobs > 1 and len(jobs) > 1
    summaries = _run_in_workers(jobs, args.jobs) if parallel else (_run_here(job) for job in jobs)
    with contextlib.closing(summaries):
        for summary in summaries:
            if "error" in summary:
                failed, source, error = True, summary["input"], summary["error"]
                notify(f"error: {error}" if source in error else f"error: {source}: {error}")
            elif args.json:
                summary["warnings"] += notes
            if args.json or "error" not in summary:
                failed |= not print_result(json.dumps(summary) if args.json else as_text(summary))
            if "error" not in summary and (reason := compiler.why_plain()):
                notify_once(reason)
    return int(failed)
