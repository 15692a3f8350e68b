"""What smoothing and calibrating share: from a job to its samples, and from failure to a cause."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path

from vmf_gravity.errors import InputError, missing_module
from vmf_gravity.estimation.engine import Engine, Progress
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.offline import staging, timing
from vmf_gravity.offline.aids import add_aids
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.loading import Loaded, load
from vmf_gravity.offline.overwriting import check_target
from vmf_gravity.recordings.selection import Selection, no_mag, select, select_mag
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.groups import Config

Stage = Callable[[str, int], Progress]  # Given a stage's name and size, returns its counter.


@dataclasses.dataclass(frozen=True)
class Places:
    """Where to write. The first two become the job's targets if all goes well."""

    output: Path
    report: Path | None
    scratch: Path


@contextlib.contextmanager
def places(job: Job) -> Iterator[Places]:
    """Any failure within becomes an InputError where its cause is known, and leaves nothing."""
    try:
        for path in (job.input, *job.targets):
            job.confine(path)
        if not job.input.exists():
            raise InputError(
                f"{job.input} does not exist; give a bag folder, a bag file or a table"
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
            yield Places(output, report, scratch)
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


def open_source(job: Job, where: Places) -> Source:
    def check(path: Path) -> None:
        job.confine(path)
        if any(
            target.exists() and path.exists() and target.samefile(path) for target in job.targets
        ):
            raise InputError(f"{path} is part of the input; choose another output")

    settings = job.settings
    return Source(job.input, settings.smooth, where.scratch, check, settings.estimator.constant_dt)


def choose_topics(job: Job, source: Source, *, mag: bool) -> Selection:
    """With `mag`, take a magnetometer if there is one."""
    options = job.settings.smooth
    selection = dataclasses.replace(
        select(source.topics, options), frame=job.settings.input.imu_frame
    )
    if not mag and not options.mag_topic:
        return selection
    index = select_mag(source.topics, selection.imu, options.mag_topic)
    if index is None and job.needs_mag:
        raise InputError(no_mag(source.topics))
    return dataclasses.replace(selection, mag=index)


def config_for(job: Job, source: Source) -> Config:
    config = job.settings.estimator
    for name, unit in source.units.items():
        if getattr(config, name) not in {unit, "m/s^2"}:
            source.warnings.append(f"{name} was ignored, since the table's header names the unit")
    return dataclasses.replace(config, **source.units)  # type: ignore[arg-type]


def read(job: Job, source: Source, selection: Selection, stage: Stage) -> Loaded:
    loaded = load(source, selection, stage("reading", source.count(selection.inertial)))
    timing.check_overlap(loaded, source.warnings.append)
    add_aids(loaded, source, selection, job.settings)
    if not job.settings.estimator.constant_dt:
        timing.drop_useless_stamps(loaded)
    return loaded


def engine_for(config: Config, loaded: Loaded) -> Engine:
    engine = Engine(config)
    engine.set_attitudes(*loaded.attitudes)
    engine.set_mount(loaded.mount.lever, loaded.mount.z_axis)
    engine.screen.counts[repairs.USELESS_STAMP] = loaded.by_log_time * len(loaded.stamps)
    return engine
