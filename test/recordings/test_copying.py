"""Bags as other tools write them are read whole, and --keep-topics copies their bytes."""

import shutil
import sqlite3
import subprocess

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from test import bags
from test.bags import IMU, START, walk
from test.motions import swaying
from test.support import COMMAND

mcap, mcap_reader = pytest.importorskip("mcap.writer"), pytest.importorskip("mcap.reader")
ROOT = "rosbag2_bagfile_information"


def write_channels(path, profile, channels):
    """Each channel is its schema's three fields or None, its own three, and its messages."""
    with path.open("wb") as file:
        writer = mcap.Writer(file, compression=mcap.CompressionType.NONE)
        writer.start(profile)
        sent = []
        for schema, (topic, encoding, metadata), messages in channels:
            key = writer.register_schema(*schema) if schema else 0
            key = writer.register_channel(topic, encoding, key, metadata)
            sent += [(time, key, data) for time, data in messages]
        for sequence, (time, key, data) in enumerate(sorted(sent)):
            writer.add_message(key, time, data, time, sequence)
        writer.finish()
    return path


def contents(path):
    with path.open("rb") as file:
        return [
            (s and (s.name, s.encoding, s.data), c.topic, c.message_encoding, c.metadata, m.data)
            for s, c, m in mcap_reader.make_reader(file).iter_messages()
            if "/smoothed/" not in c.topic
        ]


def test_schemas_and_channel_metadata_are_kept(smooth, tmp_path):
    channels = [
        ((IMU, "ros2msg", b"# \xb0\n"), ("/imu", "cdr", {"a": "ü"}), [m[2:] for m in walk()[2]]),
        (
            ("x.Pose", "protobuf", bytes(range(256))),
            ("/p", "protobuf", {"k": "v"}),
            [(START, b"\xff")],
        ),
        (None, ("/notes", "json", {}), [(START + 1, b"{}")]),
    ]
    path = write_channels(tmp_path / "in.mcap", "ros2", channels)
    assert smooth(path, "-o", tmp_path / "out.mcap", "--keep-topics").code == 0
    assert contents(tmp_path / "out.mcap") == contents(path)
    output = smooth(path, "-o", tmp_path / "out.db3", "--keep-topics").out
    assert "channel metadata, schemas" in output


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("version", [5, 9])
def test_qos_that_is_only_in_the_metadata_is_kept(smooth, tmp_path, storage, version):
    bag = bags.write(tmp_path / "bag", walk()[2], storage)
    tree, qos = yaml.safe_load((bag / "metadata.yaml").read_text()), [{"depth": 7, "durability": 1}]
    qos = qos if version == 9 else yaml.safe_dump(qos)
    tree[ROOT]["topics_with_message_count"][0]["topic_metadata"]["offered_qos_profiles"] = qos
    (bag / "metadata.yaml").write_text(yaml.safe_dump({ROOT: tree[ROOT] | {"version": version}}))
    assert smooth(bag, "-o", tmp_path / "out", "--keep-topics").code == 0
    written = yaml.safe_load((tmp_path / "out" / "metadata.yaml").read_text())[ROOT]
    assert written["topics_with_message_count"][0]["topic_metadata"]["offered_qos_profiles"] == qos


def test_a_summary_with_channels_but_no_schemas(smooth, tmp_path):
    path = bags.write_mcap(tmp_path / "in.mcap", walk()[2], repeat_schemas=False)
    assert smooth.table(path).samples == 1200


def test_the_ros1_profile_is_read_as_a_bag_is(smooth, tmp_path):
    run, rotation = swaying(12, yaw=1.0), Rotation.from_euler("z", 2.0)
    link = bags.static_transforms(("imu_link", "compass", (0, 0, 0), rotation))
    messages = [("/tf_static", bags.TF, START, link)]
    messages += bags.with_field(run, rotation.inv().apply(run.mag(every=1)), "compass")
    channels = [
        (
            (kind.replace("/msg", ""), "ros1msg", b""),
            (topic, "ros1", {"callerid": "/driver", "latching": "1"}),
            [
                (t, bytes(bags.store().cdr_to_ros1(d, kind)))
                for name, _, t, d in messages
                if name == topic
            ],
        )
        for topic, kind in {message[:2] for message in messages}
    ]
    path = write_channels(tmp_path / "in.mcap", "ros1", channels)
    result = smooth.table(path, "--use-mag")
    assert (result.warnings, result.table[100, 7]) == ([], pytest.approx(1.0, abs=0.03))
    assert "must end in .bag" in smooth.refusal(path, "--keep-topics")
    assert smooth(path, "-o", tmp_path / "out.bag", "--keep-topics").code == 0
    kept = bags.read(tmp_path / "out.bag", raw=True)
    assert all(kept[channel[0]] == sent for _, channel, sent in channels)
    assert smooth(path, "-o", tmp_path / "out").code == 0
    assert len(bags.read(tmp_path / "out")["/imu/smoothed/data"]) == 1200


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("name", ["a", "bag_1"])
def test_a_file_that_the_metadata_does_not_list(smooth, tmp_path, storage, name):
    bag = bags.write(tmp_path / "bag", walk()[2][:700], storage)
    more = bags.storage_file(bags.write(tmp_path / "more", walk()[2][700:], storage))
    shutil.copy(more, bag / (name + more.suffix))
    result, whole = smooth.table(bag), smooth.table(bags.write(tmp_path / "whole", walk()[2]))
    np.testing.assert_array_equal(result.table, whole.table)
    assert f"does not list {name}" in result.warnings[0]


def test_markers_follow_their_frame_and_expire(smooth, tmp_path):
    assert smooth(bags.write(tmp_path / "bag", walk()[2]), "-o", tmp_path / "out").code == 0
    for marker in bags.read(tmp_path / "out")["/imu/smoothed/gravity_markers"][0][1].markers:
        assert (marker.frame_locked, marker.lifetime.sec) == (True, 2)


def test_a_bad_reading_repeats_the_last_good_one(smooth, tmp_path):
    run, stamps, _ = walk()
    gyro, accel = list(run.gyro), list(run.accel)
    gyro[0], gyro[50], accel[60], accel[61] = None, [np.nan] * 3, None, [1e300] * 3
    rows = zip(stamps.tolist(), gyro, accel, strict=True)
    bag = bags.write(tmp_path / "bag", [("/imu", IMU, s, bags.imu(s, g, a)) for s, g, a in rows])
    assert smooth(bag, "-o", tmp_path / "out").code == 0
    out = [message for _, message in bags.read(tmp_path / "out")["/imu/smoothed/data"]]
    for sensor, readings, replaced in (
        ("angular_velocity", run.gyro, {0: 1, 50: 49}),
        ("linear_acceleration", run.accel, {60: 59, 61: 59}),
    ):
        for k, message in enumerate(out):
            assert bags.xyz(getattr(message, sensor)) == list(readings[replaced.get(k, k)])
            variance = 100 if k in replaced else 0.01
            np.testing.assert_array_equal(getattr(message, f"{sensor}_covariance")[::4], variance)


def test_an_extension_names_the_format_or_is_refused(smooth, tmp_path):
    bag = bags.write(tmp_path / "bag", walk()[2])
    for name in ("poses.tum", "out.txt", "out.XLSX", "out.h5", "out.parquet"):
        result = smooth(bag, "-o", tmp_path / name)
        assert (result.code, (tmp_path / name).exists()) == (1, False)
        assert all(suffix in result.err for suffix in (".csv", ".bag", ".mcap", ".db3"))
    for name in ("one.mcap", "one.db3", "run_1.5", "2024.01.02"):
        assert [smooth(bag, "-o", tmp_path / name, "--overwrite").code for _ in "ab"] == [0, 0]
        assert (tmp_path / name).is_file() == name.startswith("one")
        assert len(bags.read(tmp_path / name)["/imu/smoothed/data"]) == 1200
    assert sqlite3.connect(tmp_path / "one.db3").execute("SELECT * FROM topics").fetchall()


def test_a_zstd_that_holds_no_bag_is_not_unpacked(tmp_path):
    resource, path = pytest.importorskip("resource"), tmp_path / "in.db3.zstd"
    path.write_bytes(pytest.importorskip("zstandard").compress(b"x" * 10**8))
    done = subprocess.run(
        [*COMMAND, "smooth", path, "-o", tmp_path / "out"],
        capture_output=True,
        timeout=60,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
    )
    assert b"holds no bag" in done.stderr
