"""Calibrate on one recording and score on the others of its dataset, with and without added errors.

python -m benchmarks.calibration FOLDER...
"""

import argparse
import warnings

import numpy as np

from benchmarks import datasets, heading
from vmf_gravity import Config, run_filter
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.offline.calibration.solve import calibrate


def config_from(r, *, mag=False):
    samples = Samples(r.t, r.gyro, r.accel)
    try:
        found = calibrate(samples._replace(mag=r.mag) if mag else samples, Config())
    except InputError:
        return Config()
    return Config(**found.settings())


def tilt(r, config=None):
    return datasets.rms_degrees(run_filter(r.t, r.gyro, r.accel, config=config).up, r.up)


def yaw(r, config=None):
    result = run_filter(r.t, r.gyro, r.accel, mag=r.mag, config=config)
    return heading.rms(datasets.yaw_error(result.orientation, r.quat, relative=False))


def crossed(recordings, score):
    """Row i has the errors after calibrating on recording i; NaN where it is scored on itself."""
    configs = [config_from(r, mag=score is yaw) for r in recordings]
    table = np.array([[score(r, config) for r in recordings] for config in configs])
    if len(recordings) > 1:
        np.fill_diagonal(table, np.nan)
    return table


def ratios(table, errors):
    """For each recording that was calibrated on, the others' mean error over theirs in `errors`."""
    return np.nanmean(table, axis=1) / np.nanmean(errors + 0 * table, axis=1)


def _cell(values):
    return f"{values[0]:.2f}, {np.median(values):.2f}, {values.max():.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    warnings.simplefilter("ignore", UserWarning)
    data = datasets.read_folder(*parser.parse_args().folders)
    print("Ratios are for calibrating on the first recording, the median one and the worst.\n")
    print(
        "| Live error | unspoilt | spoilt | calibrated over unspoilt | over spoilt | good sensor |"
    )
    print("|---|---|---|---|---|---|")
    jobs = [
        (name, rs, datasets.cheapened(rs), tilt) for name, rs in data.items() if "+" not in name
    ]
    if "broad" in data:
        jobs.append(("broad, heading", data["broad"], datasets.ironed(data["broad"]), yaw))
    for name, good, bad, score in jobs:
        before, spoilt = (np.array([score(r) for r in rs]) for rs in (good, bad))
        table = crossed(bad, score)
        cells = ratios(table, before), ratios(table, spoilt), ratios(crossed(good, score), before)
        print(
            f"| {name} | {before.mean():.2f} | {spoilt.mean():.2f} |",
            " | ".join(map(_cell, cells)),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
