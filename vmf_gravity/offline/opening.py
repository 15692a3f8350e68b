"""What smoothing and calibrating share: from a job to its samples, and from failure to a cause."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.errors import InputError, missing_module
from vmf_gravity.estimation.engine import Engine, Progress
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.calibration import hard_iron
from vmf_gravity.offline import kinds, staging, timing
from vmf_gravity.offline.aids import add_aids
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.loading import Loaded, choose_imu, load
from vmf_gravity.offline.overwriting import check_target
from vmf_gravity.recordings.selection import Selection, no_mag, select_mag
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.groups import Config

Stage = Callable[[str, int], Progress]  # Given a stage's name and size, returns its counter.
_MOST_IRON = 30.0  # Times the field.


@dataclasses.dataclass(frozen=True)
class Places:
    """Where to write. The first two become the job's targets if all goes well."""

    output: Path
    report: Path | None
    scratch: Path


@contextlib.contextmanager
def places(job: Job, *allowed: str) -> Iterator[Places]:
    """The output may replace these kinds. A failure within leaves nothing, and gets its cause."""
    try:
        for path in (job.input, *job.targets):
            job.confine(path)
        if not job.input.exists():
            raise InputError(
                f"{job.input} does not exist; give a bag folder, a bag file or a table"
            )
        guard = functools.partial(check_target, inputs=job.inputs, overwrite=job.overwrite)
        checks = [functools.partial(guard, allowed=these) for these in (allowed, [kinds.REPORT])]
        for target, check in zip(job.targets, checks, strict=False):
            staging.clear_leftovers(target, job.inputs)
            check(target)
        if job.report and job.report.resolve().is_relative_to(job.output.resolve()):
            raise InputError(
                "the report would be the output or lie in it; choose another path for it"
            )
        with contextlib.ExitStack() as stack:
            # The report is staged first and so appears last, once the output is in place.
            report = (
                stack.enter_context(staging.staged(job.report, checks[1]))[0]
                if job.report
                else None
            )
            output, scratch = stack.enter_context(staging.staged(job.output, checks[0]))
            yield Places(output, report, scratch)
    except (OSError, sqlite3.OperationalError) as error:
        raise InputError(
            f"{error}; check the paths, their permissions and the free disk space"
        ) from error
    except ImportError as error:
        raise InputError(missing_module(error)) from error
    except MemoryError as error:
        raise InputError(
            "memory ran out; split the recording, which takes 250 bytes a sample"
        ) from error


def open_source(job: Job, where: Places) -> Source:
    def check(path: Path) -> None:
        job.confine(path)
        if any(
            target.exists() and path.exists() and target.samefile(path) for target in job.targets
        ):
            raise InputError(f"{path} is part of the input; choose another output")

    return Source(job.input, job.settings, where.scratch, check)


def choose_topics(job: Job, source: Source) -> Selection:
    options = job.settings.smooth
    selection = choose_imu(source, options, job.settings.input.imu_frame)
    if not job.settings.reads_recorded_mag:
        return selection
    index = select_mag(source.topics, selection.imu, options.mag_topic)
    if index is None and job.needs_mag:
        raise InputError(no_mag(source.topics))
    return dataclasses.replace(selection, mag=index)


def _iron_in_tesla(config: Config, source: Source, field: Array) -> dict[str, float]:
    """Hard iron is part of every reading, so it cannot be far larger than they are."""
    sizes = np.abs(field[:: 1 + len(field) // 100_000]).max(axis=1, initial=0)
    iron, sizes = np.array(hard_iron(config)), sizes[sizes > 0]
    if not len(sizes) or np.abs(iron).max() < _MOST_IRON * (size := float(np.median(sizes))):
        return {}
    scale = source.table.scales["mag"] if source.table else 0.0
    cause = f"mag_bias_* is in tesla, and the field is about {size:.2g}"
    if not scale or np.abs(iron).max() * scale > _MOST_IRON * size:
        raise InputError(f"{cause}, far less than that bias; give it in tesla: 20 uT is 2e-5")
    source.warnings.append(f"{cause}; so large a bias was taken to be in the table's own unit")
    return {f"mag_bias_{axis}": value for axis, value in zip("xyz", iron * scale, strict=True)}


def config_for(job: Job, source: Source, loaded: Loaded) -> Config:
    """A unit that a table's header names has been converted already."""
    config = job.settings.estimator
    changes: dict[str, Any] = _iron_in_tesla(config, source, loaded.samples.mag)
    for name, unit in source.table.units.items() if source.table else ():
        for setting, value in ((name, unit), (name.replace("unit", "counts"), 0.0)):
            if getattr(config, setting) not in {value, "m/s^2"}:
                source.warnings.append(
                    f"{setting} was ignored, since the table's header names the unit"
                )
            changes[setting] = value
    return dataclasses.replace(config, **changes)


def read(job: Job, source: Source, selection: Selection, stage: Stage) -> Loaded:
    loaded = load(source, selection, stage("reading", source.count(selection.inertial)))
    timing.check_overlap(loaded, source.warnings.append)
    add_aids(loaded, source, selection, job.settings)
    if not job.settings.estimator.constant_dt:
        timing.drop_useless_stamps(loaded)
    return loaded


def engine_for(config: Config, loaded: Loaded) -> Engine:
    engine = Engine(config)
    engine.try_compiling()
    engine.set_attitudes(*loaded.attitudes)
    engine.set_mount(loaded.mount.lever, loaded.mount.z_axis)
    engine.screen.counts[repairs.USELESS_STAMP] = loaded.by_log_time * len(loaded.stamps)
    return engine
