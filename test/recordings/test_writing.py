"""Outputs, read back by rosbags and mcap, and their safety."""

import fcntl
import itertools
import json
import os
import resource
import signal
import sqlite3
import struct
import subprocess
import termios
import time
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from test import bags
from test.bags import IMU, walk, xyz
from test.support import COMMAND, G, cone_degrees, degrees_apart, needs_numba
from vmf_gravity import run_smoother
from vmf_gravity.offline.loading import seconds
from vmf_gravity.recordings.output_file import OutputFile


def metadata(bag):
    return yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]


@pytest.mark.parametrize(
    ("storage", "name"), [("mcap", "out"), ("sqlite3", "out"), ("mcap", "out.bag")]
)
def test_messages_agree_with_rosbags_codec(smooth, tmp_path, storage, name):
    """The input has both byte orders, and frame ids of every length."""
    run, stamps, _ = walk()
    frames = ["imü"[: k % 4] + "x" * (k % 11) for k in range(len(stamps))]
    messages = [
        (
            "/imu/data_raw",
            IMU,
            s + 999,
            bags.imu(s, run.gyro[k], run.accel[k], frames[k], little_endian=k % 3 > 0),
        )
        for k, s in enumerate(stamps.tolist())
    ]
    assert smooth(bags.write(tmp_path / "bag", messages, storage), "-o", tmp_path / name).code == 0
    expected, out = run_smoother(seconds(stamps), run.gyro, run.accel), bags.read(tmp_path / name)
    assert set(out) == {
        f"/imu/smoothed/{n}" for n in ("data", "gravity", "gravity_direction", "gravity_markers")
    }
    for k in range(len(stamps)):
        (time, data), (_, gravity), (_, down) = (
            out[f"/imu/smoothed/{n}"][k] for n in ("data", "gravity", "gravity_direction")
        )
        assert time == stamps[k] + 999
        for header in (data.header, gravity.header, down.header):
            assert (header.stamp.sec * 10**9 + header.stamp.nanosec, header.frame_id) == (
                stamps[k],
                frames[k],
            )
        assert xyz(data.angular_velocity) + xyz(data.linear_acceleration) == [
            *run.gyro[k],
            *run.accel[k],
        ]
        assert data.linear_acceleration_covariance[8] == 0.01
        assert [*xyz(data.orientation), data.orientation.w] == list(expected.orientation[k])
        assert xyz(down.vector) == list(-expected.up[k])
        assert xyz(gravity.accel.accel.linear) == list(-G * expected.up[k])
        assert np.allclose(
            gravity.accel.covariance.reshape(6, 6),
            np.pad(G * G * expected.covariance[k], (0, 3)),
            atol=1e-14,
        )
    markers = out["/imu/smoothed/gravity_markers"]
    assert 120 <= len(markers) <= 121
    for time, array in markers:
        k, (arrow, cone) = np.searchsorted(stamps, time - 999), array.markers
        assert cone.header.frame_id == frames[k]
        assert cone.header.stamp.nanosec == arrow.header.stamp.nanosec == stamps[k] % 10**9
        assert degrees_apart(xyz(arrow.points[1]), -expected.up[k]) < 1e-6
        rim = [xyz(point) for point in cone.points[1::3]]
        np.testing.assert_allclose(
            degrees_apart(rim, -expected.up[k]), cone_degrees(expected.concentration[k]), rtol=1e-6
        )
    if name == "out":
        assert metadata(tmp_path / name)["storage_identifier"] == storage


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_keep_topics_is_byte_for_byte_and_names_never_collide(smooth, tmp_path, storage):
    messages = list(walk()[2]) + [
        ("/odom", bags.ODOMETRY, m[2] + 1, bags.odometry(m[2], (1, 2, 3))) for m in walk()[2][::9]
    ]
    paths = [tmp_path / (name + ".bag" * (storage == "ros1")) for name in ("bag", "once", "twice")]
    bags.write(paths[0], sorted(messages, key=lambda m: m[2]), storage)
    for source, target in itertools.pairwise(paths):
        assert smooth(source, "-o", target, "--keep-topics").code == 0
        before, after = bags.read(source, raw=True), bags.read(target, raw=True)
        assert {topic: after[topic] for topic in before} == before
        assert len(after) == len(before) + 4
    assert "/imu/smoothed_2/gravity" in after


def test_mcap_output_satisfies_the_mcap_library(smooth, tmp_path):
    reader = pytest.importorskip("mcap.reader")
    assert (
        smooth(
            bags.write_mcap(tmp_path / "in.mcap", walk(90)[2]),
            "-o",
            tmp_path / "out",
            "--keep-topics",
        ).code
        == 0
    )
    with (tmp_path / "out" / "out_0.mcap").open("rb") as file:
        indexed = reader.make_reader(file, validate_crcs=True)
        summary, messages = indexed.get_summary(), list(indexed.iter_messages())
        window = list(
            indexed.iter_messages(
                ["/imu/smoothed/data"], bags.START + 50 * 10**9, bags.START + 51 * 10**9
            )
        )
        assert next(indexed.iter_metadata()).name == "rosbag2"
        file.seek(0)
        assert len(list(reader.NonSeekingReader(file).iter_messages())) == len(messages)
    assert (
        summary.statistics.message_count
        == len(messages)
        == metadata(tmp_path / "out")["message_count"]
    )
    assert summary.statistics.chunk_count == len(summary.chunk_indexes) > 1
    assert len(window) == 100
    assert all(schema.encoding == "ros2msg" and schema.data for schema in summary.schemas.values())
    assert all(
        m.publish_time == m.log_time - 7
        for _, channel, m in messages
        if channel.topic == "/imu/data_raw"
    )


@pytest.mark.parametrize(
    ("version", "qos"),
    [
        (5, "- reliability: 1\n  durability: 1"),
        (9, "- reliability: reliable\n  durability: transient_local"),
    ],
)
def test_metadata_has_the_inputs_version(smooth, tmp_path, version, qos):
    bag = bags.write(tmp_path / "bag", walk()[2], "sqlite3")
    (bag / "metadata.yaml").write_text(
        (bag / "metadata.yaml").read_text().replace("version: 9", f"version: {version}")
    )
    with sqlite3.connect(bag / "bag.db3") as database:
        database.execute("UPDATE topics SET offered_qos_profiles = ?", [qos])
    assert smooth(bag, "-o", tmp_path / "out", "--keep-topics").code == 0
    written = metadata(tmp_path / "out")
    offered = [
        entry["topic_metadata"]["offered_qos_profiles"]
        for entry in written["topics_with_message_count"]
    ]
    assert written["version"] == version
    assert offered == ([qos] + [""] * 4 if version == 5 else [yaml.safe_load(qos)] + [[]] * 4)


def test_table_keeps_nanoseconds_and_follows_the_world_frame(smooth, tmp_path):
    bag = bags.write(tmp_path / "bag", walk()[2])
    enu, ned = smooth.table(bag), smooth.table(bag, "--world-frame", "ned", "--yaw-offset", 0.5)
    lines = enu.path.read_text().splitlines()
    assert lines[0].startswith("t,up_x,up_y,up_z,concentration,roll,pitch")
    assert [int(line.split(",")[0].replace(".", "")) for line in lines[1:]] == walk()[1].tolist()
    for result, up in ((enu, 1), (ned, -1)):
        assert (
            degrees_apart(
                Rotation.from_euler("xyz", result.table[:, 5:8]).apply(result.up.copy()), [0, 0, up]
            ).max()
            < 1e-6
        )
    assert ned.table[0, 7] == pytest.approx(0.5, abs=0.05)


def test_nothing_is_overwritten_unasked(smooth, tmp_path):
    bag, other = bags.write(tmp_path / "bag", walk()[2]), tmp_path / "other"
    other.mkdir()
    (other / "thesis.tex").write_text("years of work")
    (tmp_path / "link").symlink_to(bag)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert "--overwrite" in smooth(bag, "-o", other).err
    for source in (bag, bag / "bag.mcap", bag / "metadata.yaml"):
        for target in (
            bag,
            bag / "bag.mcap",
            bag / "metadata.yaml",
            tmp_path,
            tmp_path / "link",
            other,
        ):
            assert smooth(source, "-o", target, "--overwrite").code == 1
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
    assert smooth(bag, "-o", tmp_path / "out").code == 0
    assert smooth(bag, "-o", tmp_path / "out", "--overwrite", "--format", "sqlite3").code == 0
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"metadata.yaml", "out_0.db3"}


@pytest.mark.parametrize("output", ["mcap", "sqlite3", "csv", "ros1"])
def test_a_full_disk_leaves_nothing(tmp_path, output):
    bag = bags.write(tmp_path / "bag", walk(90)[2])
    result = subprocess.run(
        [*COMMAND, "smooth", bag, "-o", tmp_path / "new" / "out", "--format", output],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000)),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 1
    assert "free disk space" in result.stderr
    assert "Traceback" not in result.stderr
    assert list(tmp_path.iterdir()) == [bag]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("jobs", [1, 2])
def test_an_interrupt_leaves_nothing(tmp_path, monkeypatch, number, jobs):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # The run must last until the signal comes.
    inputs = [bags.write(tmp_path / str(k), walk(90)[2]) for k in range(jobs)]
    with subprocess.Popen(
        [*COMMAND, "smooth", *inputs, "-o", tmp_path / "out", "--jobs", str(jobs)],
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        deadline = time.monotonic() + 60
        while len(list(tmp_path.rglob("scratch"))) < jobs and time.monotonic() < deadline:
            time.sleep(0.02)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert {path for path in tmp_path.rglob("*") if path.is_file() or "partial" in path.name} == {
        f for bag in inputs for f in bag.iterdir()
    }


@pytest.mark.parametrize("jobs", [1, 3])
def test_one_bad_input_does_not_stop_the_others(smooth, tmp_path, jobs):
    inputs = [
        bags.write(tmp_path / "a" / "bag", walk()[2]),
        tmp_path / "absent",
        bags.write(tmp_path / "b" / "bag", walk()[2]),
    ]
    result = smooth(*inputs, "-o", tmp_path / "out", "--jobs", jobs, "--json", "--format", "csv")
    assert result.code == 1
    assert ["error" in json.loads(line) for line in result.out.splitlines()] == [False, True, False]
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "bag_smoothed.csv",
        "bag_2_smoothed.csv",
    }


def test_summary_and_report_show_repairs_and_keep_text_as_text(smooth, tmp_path):
    topic = "/imu$\\frac{$<b>\x1b[2J"
    messages = [(topic, *m[1:]) for m in walk()[2][:500] + walk()[2][700:]]
    result = smooth(
        bags.write_mcap(tmp_path / "$in$.mcap", messages),
        "-o",
        tmp_path / "out.csv",
        "--report",
        tmp_path / "page.svg",
    )
    assert result.code == 0
    page = "".join(ElementTree.parse(tmp_path / "page.svg").getroot().itertext())
    for text in (result.out, page):
        for part in (
            "/imu$\\frac{$<b>?[2J",
            "1000 samples",
            "rate 100.0 Hz",
            "duration 12.0 s",
            "gyro bias",
            "95 % cone",
            "gap (1)",
            "$in$",
        ):
            assert part in text


@needs_numba
def test_progress_bar_on_a_terminal_only(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    command = [
        *COMMAND,
        "smooth",
        bags.write(tmp_path / "bag", walk(90)[2]),
        "-o",
        tmp_path / "out.csv",
        "--overwrite",
    ]
    ours, theirs = os.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    subprocess.run(command, stderr=theirs, check=True, timeout=120)
    os.set_blocking(ours, False)
    assert b"smoothing" in os.read(ours, 10000)
    monkeypatch.delenv("NUMBA_DISABLE_JIT")
    assert subprocess.run(command, capture_output=True, timeout=120).stderr == b""


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="needs posix_fadvise")
def test_a_long_output_leaves_the_page_cache_and_is_whole(tmp_path, monkeypatch):
    calls, advise = [], os.posix_fadvise
    monkeypatch.setattr(os, "posix_fadvise", lambda *x: (calls.append(x[1:]), advise(*x)))
    pieces = np.random.default_rng(0).random((70, 1 << 17))  # 70 MiB.
    with OutputFile(tmp_path / "out") as file:
        file.writelines(piece.data for piece in pieces)
    assert calls == [(0, 0, os.POSIX_FADV_DONTNEED)] * 2
    assert (tmp_path / "out").read_bytes() == pieces.tobytes()
    with pytest.raises(FileExistsError):
        OutputFile(tmp_path / "out")


def test_a_ros1_bags_first_record_is_as_long_as_rosbags(smooth, tmp_path, monkeypatch):
    bag, out = bags.write(tmp_path / "bag", walk()[2]), tmp_path / "out.bag"
    assert smooth(bag, "-o", out).code == 0
    data = out.read_bytes()
    (header,) = struct.unpack_from("<I", data, 13)
    assert header + struct.unpack_from("<I", data, 17 + header)[0] == 4096

    # Releases 1 and 2 wrote a shorter first record, and their bags must still open.
    monkeypatch.setattr("vmf_gravity.recordings.ros1.writer._HEADER_SIZE", 4088)
    assert smooth(bag, "-o", out, "--overwrite").code == 0
    assert smooth.table(out).samples == 1200
