"""Read a recording, calibrate, and write the parameter file and the report."""

import dataclasses

from vmf_gravity.estimation import steps
from vmf_gravity.estimation.screening import repairs, values
from vmf_gravity.offline.calibration import solve, text
from vmf_gravity.offline.calibration.motion import MAX_DURATION
from vmf_gravity.offline.diagnosis import UNKNOWN_COUNTS
from vmf_gravity.offline.inputs import Stage, choose_back_end, open_input, read_input
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.overwriting import PARAMETERS
from vmf_gravity.offline.physics_check import PhysicsCheck, are_integers
from vmf_gravity.offline.recording import Recording
from vmf_gravity.offline.staging import staged_outputs


def _check_and_calibrate(job: Job, recording: Recording, stage: Stage) -> solve.Calibration:
    """Calibration corrects units and axes, but not a clock, or a scale that the motion hides."""
    samples, config, options = recording.samples, recording.config, job.settings.smooth
    check = PhysicsCheck(samples, config, options.accel_shift, recording.source.table)
    diagnosis = check.before_smoothing() if options.check else None
    if diagnosis and not diagnosis.calibratable:
        raise diagnosis.refusal()
    if diagnosis and diagnosis.gyro_counts:
        config = dataclasses.replace(config, gyro_counts=diagnosis.gyro_counts)
    progress = stage("fitting", solve.PROGRESS_STEPS)
    result = solve.calibrate(samples, config, progress, recording.mag_attitude)
    in_counts = result.gyro_counts or are_integers(samples.gyro)
    guessed = in_counts and result.gyro_factor != values.scales(job.settings.estimator)[0]
    if guessed and options.check and not result.estimates["gyro"].determined[::4].all():
        raise (diagnosis if diagnosis and diagnosis.gyro_counts else UNKNOWN_COUNTS).refusal()
    return result


def calibrate_recording(job: Job, stage: Stage) -> list[str]:
    """Return the lines to show the user, or raise InputError and leave nothing behind."""
    with staged_outputs(job, PARAMETERS) as (output, report, scratch):
        source, selection = open_input(job, scratch)
        with choose_back_end(source.count(selection.inertial), steps.run_screen.is_cached(), stage):
            recording = read_input(job, source, selection, stage)
            result = _check_and_calibrate(job, recording, stage)
        origin = f"{job.input.name}, topic {source.topics[selection.imu].name}"
        output.write_text(text.parameter_file(result, origin), encoding="utf-8")
        if report:
            from vmf_gravity.offline.calibration.report import draw  # matplotlib is slow to import.

            draw(report, result)
    if recording.uses_log_time:
        source.warnings.append(repairs.ADVICE["useless_stamp"])
    if result.motion.step.sum() > MAX_DURATION - 1:
        source.warnings.append(f"only the first {MAX_DURATION:.0f} s were used")
    return [*text.describe(result), *(f"warning: {x}" for x in dict.fromkeys(source.warnings))]
