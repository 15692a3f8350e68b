"""Count false alarms and refusals, on recordings and on random robots not used in training."""

import argparse
import warnings

import numpy as np

from benchmarks import datasets
from training import fields, streams
from vmf_gravity import Config, run_filter, run_smoother
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.offline.physics_check import PhysicsCheck

SENSOR_FAULTS = {
    "gyro_mismatch",
    "gyro_in_degrees",
    "gyro_frozen",
    "accel_frozen",
    "gyro_clipped",
    "odometry_empty",
    "odometry_mismatch",
    "odometry_scale",
    "no_gravity",
    "too_much_gravity",
    "recovered",
    "mag_frozen",
    "mag_axes",
}
FIELD_REPAIRS = {"bad_mag", "field_disturbed", "new_field", "mag_frozen", "mag_axes"}


def robot(seed):
    return streams.simulate(np.random.default_rng([2026, seed]))[0]


def blamed(r):
    """The sensor faults and refusals that this recording raises."""
    result = run_filter(r.t, r.gyro, r.accel, velocity=r.velocity, mag=r.mag)
    return sorted((SENSOR_FAULTS & result.repairs.keys() | {refusal(r.t, r.gyro, r.accel)}) - {""})


def refusal(t, gyro, accel):
    """The reason for which `smooth` would refuse these samples, or ""."""
    samples, engine = Samples(*map(np.ascontiguousarray, (t, gyro, accel))), Engine(Config())
    check = PhysicsCheck(samples, Config())
    diagnosis = check.before_smoothing() or check.after_smoothing(engine, engine.smooth(samples))
    return diagnosis.message if diagnosis else ""


def field_repairs(r, methods=(run_filter, run_smoother)):
    found = (method(r.t, r.gyro, r.accel, mag=r.mag).repairs for method in methods)
    return {name for repairs in found for name in repairs} & FIELD_REPAIRS


def misread(r):
    """Whether the check refuses each of four ways to misread the recording."""
    late = streams.resampled(r.accel, r.t, r.t + 0.4)
    pairs = (np.degrees(r.gyro), r.accel), (r.accel, r.gyro), (r.gyro[:, [1, 0, 2]], r.accel)
    return [bool(refusal(r.t, *pair)) for pair in (*pairs, (r.gyro, late))]


def count_refusals(what, recordings):
    found = np.array([misread(r) for r in recordings])
    faults = "deg/s", "swapped sensors", "x and y swapped", "0.4 s apart"
    counts = (f"{fault} {n}" for fault, n in zip(faults, found.sum(axis=0), strict=True))
    print(f"refused, of {len(found)} {what}:", ", ".join(counts), flush=True)


def count(what, robots, alarms):
    total = 0
    for seed in range(robots):
        if found := alarms(seed):
            print(f"robot {seed}: {sorted(found)}")
            total += 1
    print(f"{total} of {robots} {what}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*")
    parser.add_argument("--robots", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    real = datasets.read_folder(*args.folders) if args.folders else {}
    for name, recordings in real.items():
        print(f"{name}: {sorted({x for r in recordings for x in blamed(r)}) or 'silent'}")
    if real:
        count_refusals("recordings", [r for name in real if "+" not in name for r in real[name]])
    count_refusals("robots", map(robot, range(args.robots // 5)))
    count("sound robots were blamed", args.robots, lambda seed: blamed(robot(seed)))
    count(
        "sound magnetometers, among iron, motors and steel, were blamed",
        args.robots,
        lambda seed: field_repairs(fields.unseen(seed), [run_filter]) & SENSOR_FAULTS,
    )
    count(
        "clean fields raised a repair",
        args.robots,
        lambda seed: field_repairs(fields.unseen(seed, clean=True)),
    )


if __name__ == "__main__":
    main()
