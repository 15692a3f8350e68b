"""Read, smooth and write one recording, for both the command and the service."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from vmf_gravity.errors import InputError
from vmf_gravity.estimation.engine import Engine, is_cached
from vmf_gravity.estimation.rows import Rows
from vmf_gravity.estimation.von_mises import UNIFORM
from vmf_gravity.messages import conventions
from vmf_gravity.offline import overwriting
from vmf_gravity.offline.bag_output import write_bag
from vmf_gravity.offline.inputs import Stage, choose_back_end, open_input, read_input
from vmf_gravity.offline.job import FORMATS, Job
from vmf_gravity.offline.physics_check import PhysicsCheck
from vmf_gravity.offline.recording import Recording, Smoothed
from vmf_gravity.offline.staging import staged_outputs
from vmf_gravity.offline.summary import ineffective_settings, summarise
from vmf_gravity.recordings.source import Source
from vmf_gravity.recordings.tables.writer import write_table


def _requested_format(job: Job) -> str:
    """Return "" if the output is to have the input's format."""
    chosen, suffix = job.settings.smooth.format, job.output.suffix.lower()
    if chosen == "auto" and suffix not in FORMATS and re.fullmatch(r"\.[a-z][a-z0-9]{0,6}", suffix):
        raise InputError(
            f"{suffix} is no format that is written. End the name in .csv for a table, .bag for "
            "ROS 1, or .mcap or .db3 for one storage file. For a bag folder, leave the extension "
            "out or give --format mcap or sqlite3"
        )
    return FORMATS.get(suffix, "") if chosen == "auto" else chosen


def _check_keep_topics(job: Job, source: Source, storage: str) -> None:
    if storage == "csv":
        remedy = "write a bag, or drop --keep-topics"
        raise InputError(f"a table cannot hold the original topics; {remedy}")
    ros1 = {topic.serialization == "ros1" for topic in source.topics}
    if ros1 != {storage == "ros1"}:
        remedy = f"the output must {'end' if source.is_ros1 else 'not end'} in .bag"
        remedy = "leave it out, as the input has both" if len(ros1) > 1 else remedy
        raise InputError(f"--keep-topics cannot copy between ROS 1 and ROS 2; {remedy}")
    overwriting.check_no_messages_lost(job.output, source)


def _refuse_unusable(job: Job, engine: Engine, rows: Rows, topic: str) -> None:
    unknown = np.count_nonzero(rows["concentration"] < 1.0) > len(rows) / 2
    for name in ("gyro_in_degrees", "too_much_gravity", "no_gravity"):
        if unknown and name in engine.repairs:
            raise InputError(f"on {topic}, {engine.advice(name)}")
    if len(rows) > 2 and not engine.screen.clock.period:
        raise InputError(
            f"time on {topic} does not advance at an IMU's rate (a spreadsheet may have rounded "
            "it); export it in full, or give the time between samples with --constant-dt"
        )
    if not rows["concentration"].any() or (unknown and engine.config.model != "paper"):
        cause = f"{topic} has no usable acceleration, so no sign of gravity"
        remedy = "if it has a topic of its own, name that with --accel-topic"
        raise InputError(cause if job.settings.smooth.accel_topic else f"{cause}; {remedy}")


def _smooth(job: Job, recording: Recording, stage: Stage) -> Smoothed:
    options, source, selection = job.settings.smooth, recording.source, recording.selection
    check = PhysicsCheck(recording.samples, recording.config, options.accel_shift, source.table)
    diagnosis = check.before_smoothing() if options.check else None
    # A miswired gyro is judged after smoothing, since the estimator may find the true cause.
    if diagnosis and not diagnosis.miswired_factor:
        raise diagnosis.refusal()
    engine = recording.new_engine()
    rows = engine.smooth(recording.samples, stage("smoothing", len(recording.stamps)))
    repairs = engine.repairs.keys()
    if diagnosis and diagnosis.miswired_factor > 1 and repairs & {"gyro_clipped", "gyro_frozen"}:
        diagnosis = None  # Clipping or freezing explains why the gyro reads too little.
    if diagnosis and "gyro_mismatch" in repairs and not source.table:
        source.warnings.append(diagnosis.message)  # The cone allows for this fault of a driver.
    elif options.check and (diagnosis := diagnosis or check.after_smoothing(engine, rows)):
        raise diagnosis.refusal()
    _refuse_unusable(job, engine, rows, source.topics[selection.imu].name)
    if "gyro_mismatch" in repairs and (detail := engine.mismatch):
        source.warnings.append(detail)
    north = selection.mag is not None and bool(rows["yaw_variance"].min() < 0.999 * UNIFORM)
    conversion = conventions.conversion(job.settings.output, engine, north=north)
    return Smoothed(recording, engine, rows, conversion)


def _write_table(job: Job, result: Smoothed, path: Path, stage: Stage) -> None:
    (stamps, rows), accel = result.output_rows(), result.recording.samples.accel
    # The conversion works in place, and a report still needs the raw readings.
    forces = conventions.forces(accel.copy() if job.report else accel, result.conversion)
    if result.recording.gyro_samples is not None:
        forces = forces[result.recording.gyro_samples]
    write_table(path, stamps, rows, forces, result.conversion, stage("writing", len(rows)))


def smooth_recording(job: Job, stage: Stage = lambda _name, _size: int) -> dict[str, Any]:
    """Do the job and return its summary, or raise InputError and leave nothing behind."""
    storage, keep = _requested_format(job), job.settings.smooth.keep_topics
    replaceable = [overwriting.TABLE if storage == "csv" else overwriting.BAG]
    replaceable += [overwriting.EXTENDED_BAG] if keep else []
    with staged_outputs(job, *replaceable) as (output, report, scratch):
        source, selection = open_input(job, scratch)
        storage = storage or ("mcap" if source.format == "mcap" else "sqlite3")
        if keep:
            _check_keep_topics(job, source, storage)
        cached = is_cached(job.settings.estimator, smooth=True, mag=selection.mag is not None)
        with choose_back_end(source.count(selection.inertial), cached, stage):
            result = _smooth(job, read_input(job, source, selection, stage), stage)
            source.warnings += ineffective_settings(job.settings, result, storage)
            summary = summarise(job, result)
            if storage == "csv":
                _write_table(job, result, output, stage)
            else:
                progress = stage("writing", len(result.rows))
                summary["output_topics"] = write_bag(job, result, output, storage, progress)
            summary["warnings"] = list(dict.fromkeys(source.warnings))
            if report:
                from vmf_gravity.offline.report import draw  # matplotlib is slow to import.

                draw(report, summary, result, stage("drawing", len(result.rows)))
            return summary


def try_smoothing(job: Job, stage: Stage) -> dict[str, Any]:
    """Like `smooth_recording`, but a failure gives a summary with the key `error`."""
    try:
        return smooth_recording(job, stage)
    except InputError as error:
        cause = str(error)
    except Exception as error:  # One bag must not stop the others, or the node's service.
        cause = f"unexpected {type(error).__name__}: {error}; please report this with the recording"
    return job.failure(cause)
