"""Read a recording, calibrate, and write the parameter file and the report."""

from __future__ import annotations

from vmf_gravity.estimation import steps
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.offline import opening
from vmf_gravity.offline.calibration import solve, text
from vmf_gravity.offline.calibration.motion import LONGEST
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.opening import Stage
from vmf_gravity.offline.pipeline import choose_speed


def calibrate_recording(job: Job, stage: Stage, *, mag: bool) -> list[str]:
    """Return what to tell the user, or raise InputError and leave nothing behind."""
    with opening.places(job) as places:
        source = opening.open_source(job, places)
        selection = opening.choose_topics(job, source, mag=mag)
        with choose_speed(source.count(selection.inertial), steps.run_screen.is_cached(), stage):
            loaded = opening.read(job, source, selection, stage)
            config, progress = opening.config_for(job, source), stage("fitting", solve.STEPS)
            result = solve.calibrate(loaded.samples, config, progress, loaded.attitudes[1])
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
