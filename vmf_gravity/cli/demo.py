"""`vmf-gravity demo`: run the node and the smoother on a simulated robot, and score them."""

import argparse
import contextlib
import importlib.util
import os
import tempfile
from pathlib import Path

import numpy as np

from vmf_gravity import compiler
from vmf_gravity._types import Array, Ints
from vmf_gravity.cli.terminal import notify
from vmf_gravity.errors import InputError, printable
from vmf_gravity.estimation.api import run_filter
from vmf_gravity.estimation.engine import is_cached
from vmf_gravity.messages import layout
from vmf_gravity.offline import warmup
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.pipeline import smooth_recording
from vmf_gravity.recordings import codec
from vmf_gravity.recordings.batch import Batch, Topic
from vmf_gravity.recordings.message_types import MessageTypes
from vmf_gravity.recordings.rosbag2 import Metadata, Rosbag2Writer
from vmf_gravity.recordings.selection import IMU
from vmf_gravity.recordings.source import Source
from vmf_gravity.ros.loopback import confine_to_loopback
from vmf_gravity.settings.groups import Config
from vmf_gravity.settings.parameters import Settings
from vmf_gravity.simulation import Simulation, simulate

_START = 1_700_000_000 * 10**9


def _write_bag(path: Path, batch: Batch) -> None:
    topic = MessageTypes(ros1=False).described(Topic("/imu/data_raw", IMU))
    with contextlib.closing(Rosbag2Writer(path, [topic], "mcap", Metadata())) as writer:
        writer.write([batch], np.arange(len(batch)))
        writer.finish()


def _read_up(path: Path) -> Array:
    source = Source(path, Settings(), path, lambda _: None)
    index = [topic.name for topic in source.topics].index("/imu/smoothed/gravity_direction")
    parts = [codec.decode(batch, source.topics[index], 3).body for batch in source.batches([index])]
    return -np.concatenate(parts)


def _with_ros(run: Simulation, stamps: Ints, bag: Path, smoothed: Path) -> Array:
    confine_to_loopback(81 + os.getpid() % 20)  # No robot uses these domains by default.
    from vmf_gravity.ros.demo_session import DemoSession

    with DemoSession(bag, smoothed) as session:
        print("Starting the node, and playing the IMU to it over DDS.", flush=True)
        session.connect()
        live = session.play(run, stamps)
        recorded = zip(stamps.tolist(), session.recorded, strict=True)
        _write_bag(bag, Batch.of([(0, stamp, data) for stamp, data in recorded]))
        print("Smoothing the recorded bag through ~/smooth_bag.", flush=True)
        session.smooth()
    return live


def _without_ros(run: Simulation, stamps: Ints, bag: Path, smoothed: Path) -> Array:
    print("ROS 2 is not available here, so only the offline half runs.", flush=True)
    body = np.zeros((len(stamps), layout.IMU_SIZE))
    for at, values in ((layout.GYRO, run.gyro), (layout.ACCEL, run.accel)):
        body[:, at : at + 3] = values
    messages = codec.Stamped(stamps, stamps, np.zeros_like(stamps), [b"imu_link"], body)
    _write_bag(bag, next(codec.encode(messages, body, 0, ros1=False))[0])
    smooth_recording(Job(bag, smoothed))
    return run_filter(run.t, run.gyro, run.accel).up


def run(args: argparse.Namespace) -> int:
    folder = (args.output or Path(tempfile.mkdtemp(prefix="vmf_gravity_demo_"))).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"cannot make {folder}: {error.strerror}"
        raise InputError(f"{cause}; choose another folder") from error
    if any(folder.iterdir()):
        raise InputError(f"{folder} is not empty; choose a new folder")
    if reason := compiler.why_plain():
        notify(reason)
    elif not (warmup.live_is_ready() and is_cached(Config(), smooth=True, mag=False)):
        print("Compiling the estimator. This takes about half a minute, once.", flush=True)
        warmup.compile_all()
    print("A legged robot with a consumer IMU at 100 Hz stands, walks for a minute, and stops.")
    run = simulate("legged", duration=82, rate=100, seed=2)
    stamps = _START + np.arange(len(run.t)) * 10_000_000
    bag, smoothed = folder / "walk", folder / "walk_smoothed"
    play = _with_ros if importlib.util.find_spec("rclpy") else _without_ros
    live = play(run, stamps, bag, smoothed)
    smooth_recording(Job(bag, folder / "walk.csv", report=folder / "report.png"))

    print("\nRMS error against the truth")
    alone = run.accel / np.linalg.norm(run.accel, axis=1, keepdims=True)
    estimates = {"accelerometer alone": alone, "live": live, "smoothed": _read_up(smoothed)}
    for name, up in estimates.items():
        angle = np.degrees(np.arccos(np.clip(np.sum(up * run.up, axis=1), -1, 1)))
        print(f"  {name:20} {np.sqrt(np.mean(angle**2)):6.2f} deg")
    print(f"\nThe bags, a table and report.png are in {printable(str(folder))}")
    return 0
