"""Write and read small bags with other people's code: rosbags and mcap."""

import functools
import json
from types import SimpleNamespace

import numpy as np
import pytest

from vmf_gravity.cli import main
from vmf_gravity.simulation import simulate

IMU, ODOMETRY, TF = "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"
FIELD = "sensor_msgs/msg/MagneticField"
START = 1_700_000_000_123_456_789


def rosbags(module):
    """Import a module of rosbags, or skip the calling test, since apt has no rosbags."""
    return pytest.importorskip(f"rosbags.{module}")


@functools.cache
def store(distribution="ROS2_JAZZY"):
    typesys = rosbags("typesys")
    types = typesys.get_typestore(typesys.Stores[distribution])
    types.register(typesys.get_types_from_msg("uint8[] data", "vendor/msg/Frame"))
    return types


def make(name, *fields):
    return store().types[name.replace("/", "/msg/")](*fields)


def header(stamp, frame):
    return make(
        "std_msgs/Header", make("builtin_interfaces/Time", *divmod(int(stamp), 10**9)), frame
    )


def vector(values):
    return make("geometry_msgs/Vector3", *map(float, values))


def imu(stamp, gyro, accel, frame="imu_link", *, little_endian=True):
    """A reading that is None is declared absent, and holds arbitrary numbers."""
    fields = [header(stamp, frame), make("geometry_msgs/Quaternion", 0, 0, 0, 0), np.zeros(9)]
    for reading in (gyro, accel):
        fields += [
            vector((7, 7, 7) if reading is None else reading),
            np.eye(3).ravel() * (-1 if reading is None else 0.01),
        ]
    return bytes(
        store().serialize_cdr(make("sensor_msgs/Imu", *fields), IMU, little_endian=little_endian)
    )


def odometry(stamp, velocity, child="base_link", yaw_rate=0.0, variance=0.0):
    pose = make(
        "geometry_msgs/Pose",
        make("geometry_msgs/Point", 0, 0, 0),
        make("geometry_msgs/Quaternion", 0, 0, 0, 1),
    )
    twist = make("geometry_msgs/Twist", vector(velocity), vector((0, 0, yaw_rate)))
    parts = (
        make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        make("geometry_msgs/TwistWithCovariance", twist, np.r_[variance, np.zeros(35)]),
    )
    return bytes(
        store().serialize_cdr(
            make("nav_msgs/Odometry", header(stamp, "odom"), child, *parts), ODOMETRY
        )
    )


def field(stamp, values, frame="imu_link"):
    message = make("sensor_msgs/MagneticField", header(stamp, frame), vector(values), np.zeros(9))
    return bytes(store().serialize_cdr(message, FIELD))


def recorded(run, frame="imu_link", topic="/imu/data_raw"):
    """The messages of anything with t, gyro and accel, as `write` takes them."""
    samples = zip(nanoseconds(run.t, START).tolist(), run.gyro, run.accel, strict=True)
    return [(topic, IMU, s + 5000, imu(s, g, a, frame)) for s, g, a in samples]


def with_field(run, mag, frame="imu_link"):
    readings = zip(nanoseconds(run.t, START).tolist(), mag, strict=True)
    fields = [
        ("/imu/mag", FIELD, s, field(s, m, frame)) for s, m in readings if np.isfinite(m).all()
    ]
    return sorted(fields + recorded(run), key=lambda message: message[2])


TWO_SPLIT_IMUS = [
    ("{}", "{}", "b"),
    ("{}_gyro_frame", "{}_accel_frame", "b_gyro_frame"),
    ("{}", "{}", ""),
]


def two_split_imus(gyro_frame, accel_frame):
    """IMU a has z up and b has x up. They share one gyro topic and one accelerometer topic."""
    return [
        (topic, IMU, stamp, imu(stamp, (0, 0, 0), force * (topic == "/accel"), frame.format(name)))
        for stamp in (START + 10**7 * np.arange(200)).tolist()
        for topic, frame in (("/accel", accel_frame), ("/gyro", gyro_frame))
        for name, force in (("a", np.array([0, 0, 9.81])), ("b", np.array([9.81, 0, 0])))
    ]


def static_transforms(*links):
    """Each link is a parent, a child, a translation and a scipy Rotation."""
    transforms = [
        make(
            "geometry_msgs/TransformStamped",
            header(0, parent),
            child,
            make(
                "geometry_msgs/Transform",
                vector(xyz),
                make("geometry_msgs/Quaternion", *rotation.as_quat()),
            ),
        )
        for parent, child, xyz, rotation in links
    ]
    return bytes(store().serialize_cdr(make("tf2_msgs/TFMessage", transforms), TF))


def nanoseconds(t, start=0):
    return start + np.rint(np.asarray(t) * 1e6).astype(np.int64) * 1000


@functools.cache
def walk(seconds=12):
    """A simulated run, its stamps in ns, and its messages as `write` takes them."""
    run = simulate("legged", seconds, 100, seed=1, pauses=False)
    stamps = nanoseconds(run.t, START)
    samples = zip(stamps.tolist(), run.gyro, run.accel, strict=True)
    return run, stamps, tuple(("/imu/data_raw", IMU, s + 5000, imu(s, g, a)) for s, g, a in samples)


def write(path, messages, storage="mcap", compression=None):
    """Write (topic, type, log time, CDR) tuples."""
    one, two = rosbags("rosbag1").Writer, rosbags("rosbag2")
    if storage == "ros1":
        writer, types = one(path), store("ROS1_NOETIC")
        if compression:
            writer.set_compression(one.CompressionFormat[compression])
        writer.chunk_threshold = 50_000
    else:
        plugin, types = two.StoragePlugin[storage.upper()], store()
        writer = two.Writer(path, version=9, storage_plugin=plugin)
        if compression:
            writer.set_compression(two.CompressionMode[compression], two.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, kind, time, data in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=types)
            writer.write(
                connections[topic],
                int(time),
                store().cdr_to_ros1(data, kind) if storage == "ros1" else data,
            )
    return path


def write_mcap(path, messages, **options):
    """Write an MCAP file without a bag folder, with the mcap library."""
    mcap = pytest.importorskip("mcap.writer")
    options["compression"] = mcap.CompressionType[options.get("compression", "NONE")]
    with path.open("wb") as file:
        writer, channels = (
            mcap.Writer(file, chunk_size=options.pop("chunk_size", 50_000), **options),
            {},
        )
        writer.start("ros2")
        for topic, kind, time, data in messages:
            if topic not in channels:
                channels[topic] = writer.register_channel(
                    topic, "cdr", writer.register_schema(kind, "ros2msg", b"")
                )
            writer.add_message(channels[topic], time, data, time - 7)
        writer.finish()
    return path


def write_workbook(path, rows):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def read(path, *, raw=False):
    """For each topic, its (log time, message) pairs."""
    topics = {}
    with rosbags("highlevel").AnyReader([path], default_typestore=store()) as reader:
        for connection, time, data in reader.messages():
            message = bytes(data) if raw else reader.deserialize(data, connection.msgtype)
            topics.setdefault(connection.topic, []).append((time, message))
    return topics


def xyz(item):
    return [item.x, item.y, item.z]


class Command:
    """Runs a command in this process."""

    def __init__(self, folder, capture, name="smooth"):
        self.folder, self._capture, self._runs, self._name = folder, capture, 0, name

    def __call__(self, *arguments):
        self._capture.readouterr()
        code = main([self._name, *map(str, arguments)])
        out, err = self._capture.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    def table(self, source, *arguments):
        """Smooth to a table, and return the summary, up and the concentration."""
        self._runs += 1
        output = self.folder / f"table_{self._runs}.csv"
        result = self(source, "-o", output, "--json", *arguments)
        assert result.code == 0, result.err
        table = np.loadtxt(output, delimiter=",", skiprows=1, ndmin=2)
        return SimpleNamespace(
            **json.loads(result.out),
            up=table[:, 1:4],
            concentration=table[:, 4],
            table=table,
            path=output,
        )

    def refusal(self, source, *arguments):
        """Expect one line of error, and no trace on disk."""
        before = set(self.folder.rglob("*"))
        result = self(source, "-o", self.folder / "refused", *arguments)
        assert result.code == 1
        assert result.err.count("\n") == 1, result.err
        assert "unexpected" not in result.err
        assert set(self.folder.rglob("*")) == before
        return result.err


FORMS = {
    "mcap": lambda p, m: write(p, m),
    "mcap zstd chunks": lambda p, m: write_mcap(p.with_suffix(".mcap"), m, compression="ZSTD"),
    "mcap lz4 chunks": lambda p, m: write_mcap(p.with_suffix(".mcap"), m, compression="LZ4"),
    "mcap plain chunks": lambda p, m: write_mcap(p.with_suffix(".mcap"), m),
    "mcap no chunks": lambda p, m: write_mcap(p.with_suffix(".mcap"), m, use_chunking=False),
    "mcap no summary": lambda p, m: write_mcap(
        p.with_suffix(".mcap"), m, use_statistics=False, repeat_channels=False, repeat_schemas=False
    ),
    "mcap zstd file": lambda p, m: write(p, m, "mcap", "FILE"),
    "mcap zstd messages": lambda p, m: write(p, m, "mcap", "MESSAGE"),
    "sqlite3": lambda p, m: write(p, m, "sqlite3"),
    "sqlite3 zstd file": lambda p, m: write(p, m, "sqlite3", "FILE"),
    "sqlite3 zstd messages": lambda p, m: write(p, m, "sqlite3", "MESSAGE"),
    "ros1": lambda p, m: write(p.with_suffix(".bag"), m, "ros1"),
    "ros1 lz4": lambda p, m: write(p.with_suffix(".bag"), m, "ros1", "LZ4"),
    "ros1 bz2": lambda p, m: write(p.with_suffix(".bag"), m, "ros1", "BZ2"),
}


def storage_file(bag):
    return bag if bag.is_file() else next(p for p in bag.iterdir() if p.name != "metadata.yaml")
