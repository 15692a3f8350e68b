"""Odd and hostile containers: each is read whole, or refused with its true cause."""

import json
import re
import sqlite3
import struct
import subprocess

import numpy as np
import pytest
import yaml

pytest.importorskip("rosbags")

from rosbags.rosbag1 import Reader as Reader1
from rosbags.rosbag1 import Writer as Writer1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from test import bags
from test.bags import FORMS, IMU, TF, storage_file, walk
from test.support import COMMAND, python
from vmf_gravity.messages.definitions import Definitions

zstandard = pytest.importorskip("zstandard")
ROOT = "rosbag2_bagfile_information"
# YAML whose aliases expand exponentially, known as "billion laughs".
LAUGHS = "a0: &a0 [x, x]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]\n" for k in range(12)
)


def edit_metadata(bag, **values):
    tree = yaml.safe_load((bag / "metadata.yaml").read_text())
    tree[ROOT] |= values
    (bag / "metadata.yaml").write_text(yaml.safe_dump(tree))


@pytest.mark.parametrize(
    "text",
    [
        LAUGHS + ROOT + ": {version: 9, relative_file_paths: [bag.mcap], ros_distro: *a12}",
        ROOT + ": {version: .inf, relative_file_paths: [bag.mcap]}",
        ROOT + ": &a {version: 9, relative_file_paths: [bag.mcap], ros_distro: *a}",
        "[" * 100 + "]" * 100,
    ],
    ids=["aliases", "infinity", "itself", "depth"],
)
def test_absurd_metadata(smooth, tmp_path, text):
    bag = bags.write(tmp_path / "bag", walk()[2])
    (bag / "metadata.yaml").write_text(text)
    assert "metadata.yaml is damaged" in smooth.refusal(bag)


def test_aliases_in_a_topics_qos_or_a_parameter_file(smooth, tmp_path):
    bag = bags.write(tmp_path / "bag", walk()[2], "sqlite3")
    with sqlite3.connect(bag / "bag.db3") as database:
        database.execute("UPDATE topics SET offered_qos_profiles = ?", [LAUGHS])
    assert smooth(bag, "-o", tmp_path / "out", "--keep-topics").code == 0
    (tmp_path / "params.yaml").write_text(LAUGHS)
    assert "aliases" in smooth.refusal(bag, "--params-file", tmp_path / "params.yaml")


@pytest.mark.parametrize("disguised", [False, True])
@pytest.mark.parametrize("table", ["topics", "messages", "message_definitions"])
def test_an_endless_view_in_place_of_a_table(smooth, tmp_path, table, disguised):
    bag = bags.write(tmp_path / "bag", walk()[2], "sqlite3")
    with sqlite3.connect(bag / "bag.db3") as database:
        database.executescript(f"""
            ALTER TABLE {table} RENAME TO hidden;
            CREATE VIEW {table} AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)
                SELECT hidden.* FROM n, hidden;
            PRAGMA writable_schema = ON;
            UPDATE sqlite_master SET type = 'table' WHERE type = 'view' AND {int(disguised)};
        """)
    assert "damaged" in smooth.refusal(bag)


def test_a_compressed_message_beyond_the_limit(smooth, tmp_path):
    topic, kind, time, data = walk()[2][0]
    stream = zstandard.ZstdCompressor().compressobj()
    huge = b"".join([stream.compress(part) for part in [data, *[bytes(1 << 20)] * 1024]])
    bag = bags.write(tmp_path / "bag", [(topic, kind, time, huge + stream.flush())])
    assert "1 GiB" in smooth.refusal(bag)


def test_a_whole_database_in_an_open_zstd_frame(smooth, tmp_path):
    file = storage_file(bags.write(tmp_path / "bag", walk()[2], "sqlite3"))
    stream = zstandard.ZstdCompressor().compressobj()
    data = stream.compress(file.read_bytes()) + stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
    file.with_suffix(".db3.zstd").write_bytes(data)
    file.unlink()
    result = smooth.table(file.parent)
    assert (result.samples, result.warnings) == (1200, [])


def test_ros1_publishers_stay_apart(smooth, tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    sent = []
    with Writer1(tmp_path / "in.bag") as writer:
        for name in ("/arm", "/base"):
            link = bags.static_transforms(("base_link", name, (0, 0, 0), Rotation.identity()))
            sent.append((name, 1, bytes(bags.store().cdr_to_ros1(link, TF))))
            static = writer.add_connection(
                "/tf_static", TF, typestore=store, callerid=name, latching=1
            )
            writer.write(static, bags.START + len(sent), sent[-1][2])
        imu = writer.add_connection("/imu", IMU, typestore=store)
        for _, _, time, data in walk()[2]:
            writer.write(imu, time, bags.store().cdr_to_ros1(data, IMU))
    assert smooth(tmp_path / "in.bag", "-o", tmp_path / "out.bag", "--keep-topics").code == 0
    with Reader1(tmp_path / "out.bag") as reader:
        kept = reader.messages([c for c in reader.connections if c.topic == "/tf_static"])
        assert [(c.ext.callerid, c.ext.latching, bytes(data)) for c, _, data in kept] == sent


def test_what_lies_beside_the_messages_is_kept_or_warned_about(smooth, tmp_path):
    mcap = pytest.importorskip("mcap.writer")
    bag = bags.write(tmp_path / "bag", walk()[2])
    edit_metadata(bag, custom_data={"robot": "rover 2"})
    with (bag / "bag.mcap").open("wb") as file:
        writer = mcap.Writer(file)
        writer.start("ros2")
        channel = writer.register_channel(
            "/imu", "cdr", writer.register_schema(IMU, "ros2msg", b"")
        )
        for k, (_, _, time, data) in enumerate(walk()[2]):
            writer.add_message(channel, time, data, time, sequence=k + 5)
        writer.add_attachment(0, 0, "robot.urdf", "text/xml", b"<robot/>")
        writer.add_metadata("run", {"site": "field"})
        writer.finish()
    warned = {}
    for storage in ("mcap", "sqlite3"):
        result = smooth(
            bag, "-o", tmp_path / storage, "--keep-topics", "--json", "--format", storage
        )
        (warned[storage],) = json.loads(result.out)["warnings"]
        written = yaml.safe_load((tmp_path / storage / "metadata.yaml").read_text())[ROOT]
        assert written["custom_data"] == {"robot": "rover 2"}
    assert "attachments, compression, metadata records;" in warned["mcap"]
    assert "sequence numbers" in warned["sqlite3"]
    with (tmp_path / "mcap" / "mcap_0.mcap").open("rb") as file:
        messages = pytest.importorskip("mcap.reader").make_reader(file).iter_messages(["/imu"])
        assert [message.sequence for _, _, message in messages] == list(range(5, 1205))


def test_a_foxy_input_gives_foxys_tables_and_markers_that_humble_reads(smooth, tmp_path):
    bag = bags.write(tmp_path / "bag", walk()[2], "sqlite3")
    edit_metadata(bag, version=4)
    assert smooth(bag, "-o", tmp_path / "out").code == 0
    written = yaml.safe_load((tmp_path / "out" / "metadata.yaml").read_text())[ROOT]
    assert (written["version"], "files" in written) == (4, False)
    with sqlite3.connect(tmp_path / "out" / "out_0.db3") as database:
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        (data,) = database.execute("SELECT data FROM messages WHERE topic_id = 4").fetchone()
    assert sorted(tables) == [("messages",), ("topics",)]
    array = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr(
        data, "visualization_msgs/msg/MarkerArray"
    )
    assert array.markers[1].ns == "cone_95"


@pytest.mark.parametrize("name", ["out", "out.bag"])
def test_negative_times_are_moved_up_for_a_bag(smooth, tmp_path, name):
    run = walk()[0]
    header = "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"
    np.savetxt(
        tmp_path / "in.csv", np.c_[run.t - 5, run.gyro, run.accel], "%.6f", ",", header=header
    )
    assert "6 s was added" in smooth(tmp_path / "in.csv", "-o", tmp_path / name).out
    out = bags.read(tmp_path / name)["/imu/smoothed/data"]
    stamps = [(time, m.header.stamp.sec * 10**9 + m.header.stamp.nanosec) for time, m in out]
    assert stamps == [(10**9 + k * 10**7,) * 2 for k in range(1200)]
    assert smooth.table(tmp_path / "in.csv").table[0, 0] == -5


def test_xcdr2_and_an_empty_topic_are_named_as_the_cause(smooth, tmp_path):
    xcdr2 = [(*m[:3], struct.pack(">H", 7) + m[3][2:]) for m in walk()[2]]
    assert "XCDR2" in smooth.refusal(bags.write(tmp_path / "xcdr2", xcdr2))
    empty = bags.write(tmp_path / "empty", walk()[2], "sqlite3")
    with sqlite3.connect(empty / "empty.db3") as database:
        database.execute("DELETE FROM messages")
    assert "/imu/data_raw has no messages" in smooth.refusal(empty)


def test_a_closed_pipe_stops_no_work(tmp_path):
    inputs = [bags.write(tmp_path / name, walk()[2]) for name in "ab"]
    command = [*COMMAND, "smooth", *inputs, "-o", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        warned = re.sub(".*plain Python.*\n", "", process.stderr.read().decode())
    assert (process.returncode, warned.count("\n"), "pipe" in warned) == (0, 1, True)
    assert len(list((tmp_path / "out").iterdir())) == 2


@pytest.mark.parametrize("distribution", ["ROS1_NOETIC", "ROS2_HUMBLE", "ROS2_JAZZY"])
def test_definitions_agree_with_rosbags(distribution):
    store, ros1 = get_typestore(Stores[distribution]), distribution == "ROS1_NOETIC"
    ours = Definitions(ros1=ros1)
    names = [n for n in ours.fields if n.replace("/", "/msg/") in store.fielddefs]
    assert len(names) > 15
    for name in names:
        full = name.replace("/", "/msg/")
        if not name.startswith("builtin_interfaces"):
            digest = store.generate_msgdef(full)[1] if ros1 else store.hash_rihs01(full)
            assert ours.digest(name) == digest, name
            assert get_types_from_msg(ours.text(name), full)[full][1] == store.fielddefs[full][1]


def test_every_form_opens_with_only_what_apt_gives(smooth, tmp_path):
    inputs = [str(make(tmp_path / f"in{k}", walk()[2])) for k, make in enumerate(FORMS.values())]
    result = python(f"""
import sys
for name in ("rosbags", "lz4", "backports", "compression", "zstandard", "mcap", "numba"):
    sys.modules[name] = None
from vmf_gravity.cli import main
sys.exit(main(["smooth", *{inputs!r}, "-o", {str(tmp_path / "out")!r}, "--keep-topics"]))
""")
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("plain Python") == 1
    assert f"numba numpy=={np.__version__}" in result.stderr
    counts = [
        len(bags.read(p, raw=True)["/imu/smoothed/data"]) for p in (tmp_path / "out").iterdir()
    ]
    assert counts == [1200] * len(FORMS)
