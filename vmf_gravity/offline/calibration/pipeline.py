"""Read a recording, calibrate, and write the parameter file and the report."""

from __future__ import annotations

import dataclasses
import math

from vmf_gravity.estimation import steps
from vmf_gravity.estimation.screening import repairs, values
from vmf_gravity.offline import kinds, opening
from vmf_gravity.offline.calibration import solve, text
from vmf_gravity.offline.calibration.motion import LONGEST
from vmf_gravity.offline.checking import Check
from vmf_gravity.offline.doubts import BLENDED, UNKNOWN_COUNTS, UNSIGNED
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.loading import Loaded
from vmf_gravity.offline.opening import Stage
from vmf_gravity.offline.pipeline import choose_speed
from vmf_gravity.recordings.source import Source


def _fit(job: Job, source: Source, loaded: Loaded, stage: Stage) -> solve.Calibration:
    """The fit mends units and axes. It cannot mend a clock, or a scale that the motion hides."""
    config, options = opening.config_for(job, source, loaded), job.settings.smooth
    check = Check(loaded.samples, config, options, source.table)
    doubt = check.before_smoothing() if options.check else None
    if doubt and (
        doubt.rival.shift
        or doubt.swapped
        or doubt in (BLENDED, UNSIGNED)
        or math.isnan(doubt.gyro_counts)
    ):
        raise doubt.refusal()
    if doubt and doubt.gyro_counts:
        config = dataclasses.replace(config, gyro_counts=doubt.gyro_counts)
    progress = stage("fitting", solve.STEPS)
    result = solve.calibrate(loaded.samples, config, progress, loaded.attitudes[1])
    counts = result.gyro_in_counts or check.gyro_is_whole_numbers
    guessed = counts and result.gyro_factor != values.scales(job.settings.estimator)[0]
    if guessed and options.check and not result.found["gyro"].determined[::4].all():
        raise (doubt if doubt and doubt.gyro_counts else UNKNOWN_COUNTS).refusal()
    return result


def calibrate_recording(job: Job, stage: Stage) -> list[str]:
    """Return what to tell the user, or raise InputError and leave nothing behind."""
    with opening.places(job, kinds.PARAMETERS) as places:
        source = opening.open_source(job, places)
        selection = opening.choose_topics(job, source)
        with choose_speed(source.count(selection.inertial), steps.run_screen.is_cached(), stage):
            loaded = opening.read(job, source, selection, stage)
            result = _fit(job, source, loaded, stage)
        origin = f"{job.input.name}, topic {source.topics[selection.imu].name}"
        places.output.write_text(text.parameter_file(result, origin), encoding="utf-8")
        if places.report:
            from vmf_gravity.offline.calibration.report import draw  # matplotlib is slow to import.

            draw(places.report, result)
    if loaded.by_log_time:
        source.warnings.append(repairs.ADVICE["useless_stamp"])
    if result.motion.step.sum() > LONGEST - 1:
        source.warnings.append(f"only the first {LONGEST:.0f} s were used")
    return text.lines(result) + [f"warning: {line}" for line in dict.fromkeys(source.warnings)]
