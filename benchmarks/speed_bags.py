"""Whole runs of the command on long bags. Ten hours need about 9 GB of temporary disk space."""

import contextlib
import os
import shutil
import sys

import numpy as np

from benchmarks import measure
from vmf_gravity.messages.layout import ACCEL, GYRO, IMU_SIZE
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch, Topic
from vmf_gravity.recordings.message_types import MessageTypes
from vmf_gravity.recordings.ros1.writer import Ros1Writer
from vmf_gravity.recordings.rosbag2 import JAZZY, Metadata, Rosbag2Writer
from vmf_gravity.simulation import simulate

RATE, CHUNK = 200, 2000


def make_bag(path, hours, camera_bytes=0, storage="mcap"):
    """A bag in which the robot is back at rest every 75 s, and the run repeats."""
    if path.exists():
        return path
    run, types = simulate("legged", 80, RATE), MessageTypes(ros1=storage == "ros1")
    cycle = np.zeros((75 * RATE, IMU_SIZE))
    cycle[:, GYRO : GYRO + 3], cycle[:, ACCEL : ACCEL + 3] = (
        run.gyro[4 * RATE : 79 * RATE],
        run.accel[4 * RATE : 79 * RATE],
    )
    topics = [
        Topic("/imu/data_raw", "sensor_msgs/msg/Imu"),
        Topic("/camera", "sensor_msgs/msg/Image"),
    ]
    count, chunk = round(hours * 3600 * RATE), CHUNK // 10 if camera_bytes else CHUNK
    frame = np.random.default_rng(0).integers(
        256, size=(1, camera_bytes * chunk // count), dtype=np.uint8
    )
    topics = [types.described(topic) for topic in topics[: 1 + bool(camera_bytes)]]
    with contextlib.closing(
        Ros1Writer(path, topics)
        if types.ros1
        else Rosbag2Writer(path, topics, storage, Metadata(version=JAZZY))
    ) as writer:
        for first in range(0, count, chunk):
            index = np.arange(first, first + chunk)
            stamps, body = 1_700_000_000 * 10**9 + index * 10**9 // RATE, cycle[index % len(cycle)]
            messages = codec.Stamped(stamps, stamps, 0 * index, [b"imu_link"], body)
            parts = [next(codec.encode(messages, body, 0, ros1=types.ros1))[0]]
            parts += [Batch.of_equal_size(1, stamps[-1:], frame)] if camera_bytes else []
            writer.write(parts, np.arange(sum(map(len, parts))))
        writer.finish()
    return path


def _run(*command, output):
    os.sync()  # Neither side pays for writing back what an earlier one left in the page cache.
    result = measure.process(*command, output)
    shutil.rmtree(output) if output.is_dir() else output.unlink()
    return result[:2]


def _ours(bag, *options):
    return _run(*measure.COMMAND, "smooth", bag, *options, "-o", output=bag.with_name("out"))


def against_script(folder):
    bag = make_bag(folder / "hour", 1)
    _ours(bag)
    script = (sys.executable, "-m", "benchmarks.user_script", bag)
    ours, theirs = np.median(
        [(_ours(bag)[0], _run(*script, output=folder / "out")[0]) for _ in range(3)], axis=0
    )
    measure.line(
        "One hour at 200 Hz: the script's time over ours",
        theirs / ours,
        f"{theirs:.1f} against {ours:.1f} s",
        least=6,
    )


def other_storages(folder):
    for storage, suffix in (("sqlite3", ""), ("ros1", ".bag")):
        bag, out = (
            make_bag(folder / f"{storage}{suffix}", 1, storage=storage),
            folder / f"out{suffix}",
        )
        commands = (
            (*measure.COMMAND, "smooth", bag, "-o"),
            (sys.executable, "-m", "benchmarks.user_script", bag),
        )
        runs = [[_run(*command, output=out)[0] for command in commands] for _ in range(3)]
        ours, theirs = np.median(runs, axis=0)
        detail = f"{theirs:.1f} against {ours:.1f} s"
        measure.line(f"The same, from and to {storage}", theirs / ours, detail, least=2)


def growth(folder):
    bags = make_bag(folder / "hour", 1), make_bag(folder / "ten", 10)
    (hour, memory), (long, peak) = np.median([list(map(_ours, bags)) for _ in range(3)], axis=0)
    shutil.rmtree(folder / "ten")
    measure.line(
        "Ten hours' time over one's", long / hour, f"{long:.1f} against {hour:.1f} s", most=11
    )
    measure.line("Ten hours' peak memory, MiB", peak, most=2048)
    bag = make_bag(folder / "camera", 1, 3 * 10**9)
    for label, options in (("beside", ()), ("copied with", ("--keep-topics",))):
        peak = _ours(bag, *options)[1]
        measure.line(
            f"Memory with 3 GB of camera data {label} the IMU, over without",
            peak / memory,
            f"{peak:.0f} against {memory:.0f} MiB",
            most=1.1,
        )
    shutil.rmtree(bag)


def calibrating(folder):
    make_bag(folder / "five", 5 / 60)

    def seconds(command, output):
        words = (*measure.COMMAND, command, folder / "five", "-o", folder / output, "--overwrite")
        return min(measure.process(*words)[0] for _ in range(3))

    ours, smooth = seconds("calibrate", "five.yaml"), seconds("smooth", "five_smoothed")
    detail = f"{ours:.1f} against {smooth:.1f} s"
    measure.line("`calibrate` over `smooth`, on five minutes", ours / smooth, detail, most=10)
