"""Read, smooth, write: the one function behind both the command and the service."""

from __future__ import annotations

import contextlib
import re
from typing import Any

import numpy as np

from vmf_gravity import compiler
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.engine import Engine, is_cached
from vmf_gravity.estimation.rows import Rows
from vmf_gravity.estimation.von_mises import UNIFORM
from vmf_gravity.messages import conventions
from vmf_gravity.offline import kinds, opening, overwriting, unused
from vmf_gravity.offline.bag_output import Smoothed, write_bag
from vmf_gravity.offline.checking import Check
from vmf_gravity.offline.job import FORMATS, Job
from vmf_gravity.offline.loading import Loaded
from vmf_gravity.offline.opening import Places, Stage
from vmf_gravity.offline.summarising import summarise
from vmf_gravity.recordings.selection import Selection
from vmf_gravity.recordings.source import Source
from vmf_gravity.recordings.tables.writer import write_table
from vmf_gravity.settings.groups import SmoothOptions

COMPILING, SKIPPING_COMPILER = "compiling", "not compiling"  # Stages with nothing to count.
_WORTH_COMPILING = 200_000  # Samples. Plain Python smooths fewer within seconds.


def _format(job: Job) -> str:
    """Empty where that is left to the input."""
    chosen, suffix = job.settings.smooth.format, job.output.suffix.lower()
    if chosen == "auto" and suffix not in FORMATS and re.fullmatch(r"\.[a-z][a-z0-9]{0,6}", suffix):
        raise InputError(
            f"{suffix} is no format that is written. End the name in .csv for a table, .bag for "
            "ROS 1, or .mcap or .db3 for one storage file. For a bag folder, leave the extension "
            "out or give --format mcap or sqlite3"
        )
    return FORMATS.get(suffix, "") if chosen == "auto" else chosen


def _storage(job: Job, source: Source) -> str:
    options = job.settings.smooth
    storage = _format(job) or ("mcap" if source.format == "mcap" else "sqlite3")
    if options.keep_topics and storage == "csv":
        raise InputError(
            "a table cannot hold the original topics; write a bag, or drop --keep-topics"
        )
    ros1 = {topic.serialization == "ros1" for topic in source.topics}
    if options.keep_topics and ros1 != {storage == "ros1"}:
        remedy = f"the output must {'end' if source.is_ros1 else 'not end'} in .bag"
        remedy = "leave it out, as the input has both" if len(ros1) > 1 else remedy
        raise InputError(f"--keep-topics cannot copy between ROS 1 and ROS 2; {remedy}")
    return storage


def _refuse_nonsense(engine: Engine, rows: Rows, topic: str, options: SmoothOptions) -> None:
    found = engine.repairs
    unsure = np.count_nonzero(rows["concentration"] < 1.0) > len(rows) / 2
    for name in ("gyro_in_degrees", "too_much_gravity", "no_gravity"):
        if unsure and name in found:
            raise InputError(f"on {topic}, {engine.advice(name)}")
    if len(rows) > 2 and not engine.screen.clock.period:
        raise InputError(
            f"time on {topic} does not advance at an IMU's rate "
            "(a spreadsheet may have rounded it); "
            "export it in full, or give the time between samples with --constant-dt"
        )
    if not rows["concentration"].any() or (unsure and engine.config.model != "paper"):
        remedy = (
            ""
            if options.accel_topic
            else "; if it has a topic of its own, name that with --accel-topic"
        )
        raise InputError(f"{topic} has no usable acceleration, so no sign of gravity{remedy}")


def choose_speed(count: int, ready: bool, stage: Stage) -> contextlib.AbstractContextManager[None]:
    """Plain Python, if this many samples are done before the compiler would be."""
    if count < _WORTH_COMPILING and not ready:
        if compiler.available():
            stage(SKIPPING_COMPILER, 0)
        return compiler.plain_python()
    if compiler.active() and not ready:
        stage(COMPILING, 0)
    return contextlib.nullcontext()


def _checked_rows(job: Job, source: Source, loaded: Loaded, stage: Stage) -> tuple[Engine, Rows]:
    config, options = opening.config_for(job, source, loaded), job.settings.smooth
    check = Check(loaded.samples, config, options, source.table)
    doubt = check.before_smoothing() if options.check else None
    if doubt and not doubt.is_miswiring:
        raise doubt.refusal()
    engine = opening.engine_for(config, loaded)
    rows = engine.smooth(loaded.samples, stage("smoothing", len(loaded.stamps)))
    found = engine.repairs.keys()
    if doubt and found & {"gyro_clipped", "gyro_frozen"} and doubt.rival.factor > 1:
        doubt = None  # That is why it reads too little.
    if doubt and "gyro_mismatch" in found and not source.table:
        source.warnings.append(doubt.cause)  # A driver's fault, for which the cone allows.
    elif options.check and (doubt := doubt or check.after_smoothing(engine, rows)):
        raise doubt.refusal()
    return engine, rows


def _smooth(
    job: Job, source: Source, selection: Selection, stage: Stage
) -> tuple[Smoothed, Engine]:
    settings, loaded = job.settings, opening.read(job, source, selection, stage)
    engine, rows = _checked_rows(job, source, loaded, stage)
    _refuse_nonsense(engine, rows, source.topics[selection.imu].name, settings.smooth)
    if "gyro_mismatch" in engine.repairs and (detail := engine.mismatch):
        source.warnings.append(detail)
    north = selection.mag is not None and bool(rows["yaw_variance"].min() < 0.999 * UNIFORM)
    if settings.reads_recorded_mag and not north:
        cause = "there is no magnetometer" if selection.mag is None else "no reading was of use"
        source.warnings.append(
            f"use_mag is set, but {cause}; yaw is not from north, and starts at 0"
        )
    source.warnings += unused.warnings(settings, source, selection, _storage(job, source))
    how = conventions.conversion(settings.output, engine, north=north)
    return Smoothed(source, selection, loaded, rows, how, settings.output.output_frame), engine


def _write(
    job: Job, result: Smoothed, engine: Engine, places: Places, stage: Stage
) -> dict[str, Any]:
    loaded, rows, storage = result.loaded, result.rows, _storage(job, result.source)
    shown = slice(None) if loaded.shown is None else loaded.shown
    summary = summarise(job, result, engine, (loaded.stamps[shown], rows[shown]))
    if storage == "csv":
        accel = loaded.samples.accel.copy() if places.report else loaded.samples.accel
        forces = conventions.forces(accel, result.conversion)[shown]
        progress = stage("writing", summary["samples"])
        write_table(
            places.output, loaded.stamps[shown], rows[shown], forces, result.conversion, progress
        )
    else:
        keep, progress = job.settings.smooth.keep_topics, stage("writing", len(rows))
        summary["output_topics"] = write_bag(result, places.output, storage, progress, keep=keep)
    summary["warnings"] = list(dict.fromkeys(result.source.warnings))
    if places.report:
        from vmf_gravity.offline.report import draw  # matplotlib takes a while to import.

        live = opening.engine_for(engine.config, loaded)
        draw(places.report, summary, result, live, stage("drawing", len(rows)))
    return summary


def smooth_recording(job: Job, stage: Stage = lambda _name, _size: int) -> dict[str, Any]:
    """Do the job and return its summary, or raise InputError and leave nothing behind."""
    keep = job.settings.smooth.keep_topics
    allowed = [kinds.TABLE if _format(job) == "csv" else kinds.BAG]
    allowed += [kinds.KEPT] if keep else []
    with opening.places(job, *allowed) as places:
        source = opening.open_source(job, places)
        selection = opening.choose_topics(job, source)
        _storage(job, source)  # It may refuse, and should before the work is done.
        kept = keep and job.output.exists() and kinds.kind_of(job.output) == kinds.KEPT
        if kept and not kinds.is_copy_of(job.output, source):
            raise overwriting.refusal(job.output, "a recording with messages that the input lacks")
        ready = is_cached(job.settings.estimator, smooth=True, mag=selection.mag is not None)
        with choose_speed(source.count(selection.inertial), ready, stage):
            return _write(job, *_smooth(job, source, selection, stage), places, stage)


def try_smoothing(job: Job, stage: Stage = lambda _name, _size: int) -> dict[str, Any]:
    """Like `smooth_recording`, but a failure gives a summary with the key `error`."""
    try:
        return smooth_recording(job, stage)
    except InputError as error:
        cause = str(error)
    except Exception as error:  # One bag must not stop the others, or the node's service.
        cause = f"unexpected {type(error).__name__}: {error}; please report this with the recording"
    return job.failure(cause)
