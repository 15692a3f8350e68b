"""Read, smooth, write: the one function behind both the command and the service."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from vmf_gravity import compiler
from vmf_gravity._types import Array
from vmf_gravity.errors import InputError, missing_module
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.engine import Engine, Progress
from vmf_gravity.estimation.rows import Rows
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.messages import conventions
from vmf_gravity.offline import staging, warmup
from vmf_gravity.offline.bag_output import Smoothed, write_bag
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.loading import Loaded, load
from vmf_gravity.offline.overwriting import check_target
from vmf_gravity.recordings.selection import select
from vmf_gravity.recordings.source import Source
from vmf_gravity.recordings.tables.writer import write_table
from vmf_gravity.settings.groups import SmoothOptions

Stage = Callable[[str, int], Progress]  # Given a stage's name and size, returns its counter.
COMPILING, SKIPPING_COMPILER = "compiling", "not compiling"  # Stages with nothing to count.
_WORTH_COMPILING = 200_000  # Samples that take plain Python about as long as compiling does.
_SUFFIXES = {".csv": "csv", ".bag": "ros1"}


def _storage(job: Job, source: Source) -> str:
    options = job.settings.smooth
    fallback = "mcap" if source.format == "mcap" else "sqlite3"
    storage = (
        _SUFFIXES.get(job.output.suffix.lower(), fallback)
        if options.format == "auto"
        else options.format
    )
    if options.keep_topics and storage == "csv":
        raise InputError(
            "a table cannot hold the original topics; write a bag, or drop --keep-topics"
        )
    if options.keep_topics and (storage == "ros1") != (source.format == "ros1"):
        remedy = "end" if source.format == "ros1" else "not end"
        raise InputError(
            f"--keep-topics cannot copy between ROS 1 and ROS 2; the output must {remedy} in .bag"
        )
    return storage


def _engine(job: Job, source: Source, loaded: Loaded) -> Engine:
    config = job.settings.estimator
    for name, unit in source.units.items():
        if getattr(config, name) != unit:
            source.warnings.append(f"{name} was ignored, since the table's header names the unit")
    engine = Engine(dataclasses.replace(config, **source.units))  # type: ignore[arg-type]
    engine.set_lever(loaded.mount.lever)
    return engine


def _refuse_nonsense(engine: Engine, rows: Rows, topic: str, options: SmoothOptions) -> None:
    found = engine.repairs
    unsure = np.count_nonzero(rows["concentration"] < 1.0) > len(rows) / 2
    for name in ("gyro_in_degrees", "too_much_gravity", "no_gravity"):
        if unsure and name in found:
            raise InputError(f"on {topic}, {repairs.ADVICE[name]}")
    if not rows["concentration"].any() or (unsure and engine.config.model != "paper"):
        remedy = (
            ""
            if options.accel_topic
            else "; if it has a topic of its own, name that with --accel-topic"
        )
        raise InputError(f"{topic} has no usable acceleration, so no sign of gravity{remedy}")
    if len(rows) > 2 and not engine.screen.clock.period:
        raise InputError(
            f"time on {topic} does not advance at an IMU's rate "
            "(a spreadsheet may have rounded it); "
            "export it in full, or give the time between samples with --constant-dt"
        )


def _rate(steps: Array, constant_dt: float) -> float:
    """The rate between gaps and jumps."""
    if constant_dt or not (steps > 0).any():
        return 1 / constant_dt if constant_dt else 0.0
    mean = float(steps[np.abs(steps) < 10 * np.percentile(steps[steps > 0], 90)].mean())
    return 1 / mean if mean > 0 else 0.0


def _summary(job: Job, result: Smoothed, engine: Engine, shown: tuple[Any, Rows]) -> dict[str, Any]:
    stamps, rows = shown
    steps = np.diff(stamps) * 1e-9
    period = float(engine.screen.clock.period)
    duration = float(
        np.where(np.abs(steps) < max(60.0, 5 * period), steps, 0.0).clip(-0.5, None).sum()
    )
    duration = engine.config.constant_dt * len(steps) or max(duration, 0.0)
    typical = np.asarray(np.median(rows["concentration"]))
    return {
        "input": str(job.input),
        "output": str(job.output),
        "report": job.report and str(job.report),
        "topic": result.source.topics[result.selection.imu].name,
        "samples": len(rows),
        "duration_s": duration,
        "rate_hz": _rate(steps, engine.config.constant_dt),
        "gyro_bias_rad_s": rows["gyro_bias"][-1].tolist(),
        "cone_95_deg": float(np.degrees(vmf.cone(typical))),
        "rest_share": float(rows["rest"].mean()),
        "repairs": engine.repairs,
        "warnings": [],
        "output_topics": [],
    }


def _process(
    job: Job,
    output: Path,
    report: Path | None,
    scratch: Path,
    stage: Stage,
    cleanup: contextlib.ExitStack,
) -> dict[str, Any]:
    settings = job.settings
    source = Source(job.input, settings.smooth, scratch, job.confine)
    selection, storage = select(source.topics, settings.smooth), _storage(job, source)
    count = sum(source.topics[index].count for index in selection.inertial)
    if count < _WORTH_COMPILING and not warmup.smoother_is_ready(settings.estimator):
        cleanup.enter_context(compiler.plain_python())
        if compiler.available():
            stage(SKIPPING_COMPILER, 0)
    elif compiler.active() and not warmup.smoother_is_ready(settings.estimator):
        stage(COMPILING, 0)
    loaded = load(source, selection, settings.odometry, stage("reading", count))
    engine = _engine(job, source, loaded)
    rows = engine.smooth(loaded.samples, stage("smoothing", count))
    _refuse_nonsense(engine, rows, source.topics[selection.imu].name, settings.smooth)
    result = Smoothed(
        source, selection, loaded, rows, conventions.conversion(settings.output, engine)
    )
    shown = (
        (loaded.stamps, rows)
        if loaded.shown is None
        else (loaded.stamps[loaded.shown], rows[loaded.shown])
    )
    summary = _summary(job, result, engine, shown)
    if storage == "csv":
        write_table(
            output, shown[0], shown[1], result.conversion, stage("writing", summary["samples"])
        )
    else:
        keep = settings.smooth.keep_topics
        summary["output_topics"] = write_bag(
            result, output, storage, stage("writing", count), keep=keep
        )
    summary["warnings"] = list(dict.fromkeys(source.warnings))
    if report:
        from vmf_gravity.offline.report import draw  # matplotlib takes a while to import.

        draw(report, summary, loaded, rows, _engine(job, source, loaded), stage("drawing", count))
    return summary


def smooth_recording(job: Job, stage: Stage = lambda _name, _size: int) -> dict[str, Any]:
    """Do the job and return its summary, or raise InputError and leave nothing behind."""
    try:
        for path in (job.input, *job.targets):
            job.confine(path)
        if not job.input.exists():
            raise InputError(
                f"{job.input} does not exist; give a bag folder, a bag file or a CSV table"
            )
        check = functools.partial(check_target, inputs=job.inputs, overwrite=job.overwrite)
        for target in job.targets:
            staging.clear_leftovers(target, job.inputs)
            check(target)
        if job.report and job.report.resolve().is_relative_to(job.output.resolve()):
            raise InputError(
                "the report would be the output or lie in it; choose another path for it"
            )
        with contextlib.ExitStack() as stack:
            # The report is staged first and so appears last, once the output is in place.
            report = (
                stack.enter_context(staging.staged(job.report, check))[0] if job.report else None
            )
            output, scratch = stack.enter_context(staging.staged(job.output, check))
            return _process(job, output, report, scratch, stage, stack)
    except (OSError, sqlite3.OperationalError) as error:
        raise InputError(
            f"{error}; check the paths, their permissions and the free disk space"
        ) from error
    except ImportError as error:
        raise InputError(missing_module(error)) from error
    except MemoryError as error:
        raise InputError(
            "memory ran out; split the recording, which takes 200 bytes a sample"
        ) from error


def try_smoothing(job: Job, stage: Stage = lambda _name, _size: int) -> dict[str, Any]:
    """Like `smooth_recording`, but a failure gives a summary with the key `error`."""
    try:
        return smooth_recording(job, stage)
    except InputError as error:
        cause = str(error)
    except Exception as error:  # One bag must not stop the others, or the node's service.
        cause = f"unexpected {type(error).__name__}: {error}; please report this with the recording"
    return job.failure(cause)
