"""Open and read a job's input. Smoothing and calibration share these steps."""

import dataclasses
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from vmf_gravity import compiler
from vmf_gravity._types import Array
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.estimation.screening.calibration import hard_iron
from vmf_gravity.offline import timestamps
from vmf_gravity.offline.aids import add_aids
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.loading import load_imu, select_imu
from vmf_gravity.offline.recording import Recording
from vmf_gravity.recordings.selection import Selection, no_mag, select_mag
from vmf_gravity.recordings.source import Source
from vmf_gravity.settings.groups import Config

Stage = Callable[[str, int], Progress]  # Starts a stage of this name and size.
COMPILING, SKIPPING_COMPILER = "compiling", "not compiling"  # Stages with nothing to count.
_WORTH_COMPILING = 200_000  # Plain Python smooths fewer samples than this within seconds.
_MAX_HARD_IRON = 30.0  # As a multiple of the median reading, which includes the hard iron.


def open_input(job: Job, scratch: Path) -> tuple[Source, Selection]:
    def check(path: Path) -> None:
        job.confine(path)
        if path.exists() and any(out.exists() and out.samefile(path) for out in job.targets):
            raise InputError(f"{path} is part of the input; choose another output")

    source, options = Source(job.input, job.settings, scratch, check), job.settings.smooth
    selection = select_imu(source, options, job.settings.input.imu_frame)
    if not job.settings.reads_recorded_mag:
        return source, selection
    mag = select_mag(source.topics, selection.imu, options.mag_topic)
    if mag is None and job.needs_mag:
        raise InputError(no_mag(source.topics))
    return source, dataclasses.replace(selection, mag=mag)


def choose_back_end(count: int, cached: bool, stage: Stage) -> AbstractContextManager[None]:
    """Run as plain Python if `count` samples take less time than compiling would."""
    if count < _WORTH_COMPILING and not cached:
        if compiler.available():
            stage(SKIPPING_COMPILER, 0)
        return compiler.plain_python()
    if compiler.active() and not cached:
        stage(COMPILING, 0)
    return nullcontext()


def _hard_iron_in_tesla(config: Config, source: Source, field: Array) -> dict[str, float]:
    """Return converted mag_bias_* settings if they can only be in the table's own unit."""
    sizes = np.abs(field[:: 1 + len(field) // 100_000]).max(axis=1, initial=0)
    iron, sizes = np.array(hard_iron(config)), sizes[sizes > 0]
    if not len(sizes) or np.abs(iron).max() < _MAX_HARD_IRON * (size := float(np.median(sizes))):
        return {}
    scale = source.table.scales["mag"] if source.table else 0.0
    cause = f"mag_bias_* is in tesla, and the field is about {size:.2g}"
    if not scale or np.abs(iron).max() * scale > _MAX_HARD_IRON * size:
        raise InputError(f"{cause}, far less than that bias; give it in tesla: 20 uT is 2e-5")
    source.warnings.append(f"{cause}; so large a bias was taken to be in the table's own unit")
    return {f"mag_bias_{axis}": value for axis, value in zip("xyz", iron * scale, strict=True)}


def _adapt_units(config: Config, source: Source, field: Array) -> Config:
    """Override the unit settings where the reader has already converted a table's columns."""
    changes: dict[str, Any] = _hard_iron_in_tesla(config, source, field)
    for name, unit in source.table.units.items() if source.table else ():
        for setting, value in ((name, unit), (name.replace("unit", "counts"), 0.0)):
            if getattr(config, setting) not in {value, "m/s^2"}:
                warning = f"{setting} was ignored, since the table's header names the unit"
                source.warnings.append(warning)
            changes[setting] = value
    return dataclasses.replace(config, **changes)


def read_input(job: Job, source: Source, selection: Selection, stage: Stage) -> Recording:
    recording = load_imu(source, selection, stage("reading", source.count(selection.inertial)))
    timestamps.check_overlap(recording)
    add_aids(recording, job.settings)
    if not job.settings.estimator.constant_dt:
        timestamps.replace_useless_stamps(recording)
    recording.config = _adapt_units(job.settings.estimator, source, recording.samples.mag)
    return recording
