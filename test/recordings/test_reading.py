"""Every form of bag gives the result of the same samples as arrays, or a clear refusal."""

import shutil
import sqlite3
import struct
import tracemalloc

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from test import bags, faults
from test.bags import FORMS, IMU, ODOMETRY, TF, storage_file, walk
from test.support import DATA, degrees_apart, needs_data, rms
from vmf_gravity import run_smoother
from vmf_gravity.simulation import simulate


def assert_is_the_walk(result, seconds=12, count=None):
    run = walk(seconds)[0]
    expected = run_smoother(run.t[:count], run.gyro[:count], run.accel[:count])
    assert degrees_apart(result.up, expected.up).max() < 2e-3
    assert result.repairs == {}


@pytest.mark.parametrize("form", FORMS)
def test_forms(smooth, tmp_path, form):
    bag = FORMS[form](tmp_path / "bag", walk()[2])
    for path in {bag, storage_file(bag), *bag.glob("metadata.yaml")}:
        result = smooth.table(path)
        assert_is_the_walk(result)
        assert result.warnings == []


@pytest.mark.parametrize("share", [0.3, 0.77])
@pytest.mark.parametrize("form", FORMS)
def test_a_file_cut_short_gives_what_is_readable(smooth, tmp_path, form, share):
    bag = FORMS[form](tmp_path / "bag", walk(90)[2])
    file = storage_file(bag)
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * share)])
    if bag.is_dir():
        (bag / "metadata.yaml").unlink()
    result = smooth.table(bag)
    assert any("cut short" in warning for warning in result.warnings)
    assert result.samples > (share - 0.06) * 9000
    assert_is_the_walk(result, 90, result.samples)


@pytest.mark.parametrize("form", ["mcap", "mcap no chunks", "sqlite3"])
def test_zeros_at_the_end_count_as_cut_short(smooth, tmp_path, form):
    file = storage_file(FORMS[form](tmp_path / "bag", walk(90)[2]))
    data = file.read_bytes()
    file.write_bytes(data[: 4096 * 400].ljust(len(data), b"\0"))
    result = smooth.table(file)
    assert result.samples > 3500
    assert "cut short" in result.warnings[0]


def test_large_messages_in_a_cut_database_are_copied_whole(smooth, tmp_path):
    rng, messages = np.random.default_rng(0), list(walk()[2])
    for k in range(1100, 0, -100):
        messages.insert(
            k, ("/camera", "vendor/msg/Frame", messages[k][2], b"\0\1\0\0" + rng.bytes(30_000 + k))
        )
    file = storage_file(bags.write(tmp_path / "bag", messages, "sqlite3"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    assert smooth(file, "-o", tmp_path / "out", "--keep-topics").code == 0
    kept = [data for _, data in bags.read(tmp_path / "out", raw=True)["/camera"]]
    assert len(kept) >= 4
    assert kept == [m[3] for m in messages if m[0] == "/camera"][: len(kept)]


def test_a_write_ahead_log_is_read_and_left_alone(smooth, tmp_path):
    messages = walk()[2]
    file = storage_file(bags.write(tmp_path / "bag", messages[:100], "sqlite3"))
    database = sqlite3.connect(file)
    database.execute("PRAGMA journal_mode = WAL")
    database.executemany(
        "INSERT INTO messages VALUES (NULL, 1, ?, ?)", [m[2:] for m in messages[100:]]
    )
    database.commit()
    crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    database.close()
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    assert_is_the_walk(smooth.table(crashed))
    assert {path: path.read_bytes() for path in crashed.iterdir()} == before


@pytest.mark.parametrize("compression", [None, "FILE"])
@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_split_bags_with_and_without_metadata(smooth, tmp_path, storage, compression):
    bag, names = tmp_path / "bag", []
    bag.mkdir()
    for index in range(12):
        part = bags.write(
            tmp_path / f"bag_{index}", walk()[2][100 * index :][:100], storage, compression
        )
        names.append(storage_file(part).rename(bag / storage_file(part).name).name)
    result = smooth.table(bag)
    assert_is_the_walk(result)
    assert "metadata.yaml is missing" in result.warnings[0]
    metadata = yaml.safe_load((part / "metadata.yaml").read_text())
    metadata["rosbag2_bagfile_information"]["relative_file_paths"] = [
        f"bag/{name}" for name in names
    ]
    (bag / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    assert_is_the_walk(smooth.table(bag))
    (bag / names[-1]).unlink()
    assert "missing" in smooth.table(bag).warnings[0]


def test_foxy_tables_without_definitions_and_with_a_custom_type(smooth, tmp_path):
    with sqlite3.connect(tmp_path / "foxy.db3") as database:
        database.executescript(f"""
            CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format,
                offered_qos_profiles);
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);
            INSERT INTO topics VALUES (1, '/x', 'vendor/msg/X', 'cdr', ''),
                (2, '/imu', '{IMU}', 'cdr', '');
            INSERT INTO messages VALUES (NULL, 1, {bags.START}, x'ffff');
        """)
        database.executemany(
            "INSERT INTO messages VALUES (NULL, 2, ?, ?)", [m[2:] for m in walk()[2]]
        )
    assert_is_the_walk(smooth.table(tmp_path / "foxy.db3"))
    for storage in ("mcap", "sqlite3"):
        assert (
            smooth(
                tmp_path / "foxy.db3",
                "-o",
                tmp_path / storage,
                "--keep-topics",
                "--format",
                storage,
            ).code
            == 0
        )
        assert bags.read(tmp_path / storage, raw=True)["/x"] == [(bags.START, b"\xff\xff")]


@pytest.mark.parametrize("make", faults.CASES)
def test_fault(smooth, tmp_path, make):
    case = make()
    samples = zip(bags.nanoseconds(case.t), case.gyro, case.accel, strict=True)
    messages = [
        ("/imu", IMU, bags.START + k * 10**7, bags.imu(*sample)) for k, sample in enumerate(samples)
    ]
    flags = [
        word
        for name, value in case.settings.items()
        for word in ("--" + name.replace("_", "-"), value)
    ]
    result = smooth.table(bags.write(tmp_path / "bag", messages), *flags)
    case.check(result.up, result.concentration, result.repairs)


def test_zero_stamps_use_log_time(smooth, tmp_path):
    run, stamps, _ = walk()
    messages = [
        ("/imu", IMU, s, bags.imu(0, g, a))
        for s, g, a in zip(stamps, run.gyro, run.accel, strict=True)
    ]
    result = smooth.table(bags.write(tmp_path / "bag", messages))
    assert result.repairs.pop("missing_stamp") >= 1199
    assert_is_the_walk(result)
    assert result.table[0, 0] == pytest.approx(bags.START * 1e-9)


def test_clumped_and_shuffled_log_times(smooth, tmp_path):
    clumped = [(topic, kind, time // 10**9 * 10**9, data) for topic, kind, time, data in walk()[2]]
    assert_is_the_walk(smooth.table(bags.write(tmp_path / "clumped", clumped, "sqlite3")))
    assert_is_the_walk(
        smooth.table(bags.write(tmp_path / "shuffled", walk()[2][600:] + walk()[2][:600]))
    )


@pytest.mark.parametrize(
    "names", [("/imu", "/imu"), ("/camera/gyro/sample", "/camera/accel/sample")]
)
def test_gyro_and_accelerometer_in_separate_messages(smooth, tmp_path, names):
    case = faults.tumbling(20, 400)
    stamps = bags.nanoseconds(case.t)
    gyro = [
        (names[0], IMU, stamps[k], bags.imu(stamps[k], case.gyro[k - 1 : k + 1].mean(0), None))
        for k in range(1, 8000, 2)
    ]
    accel = [
        (names[1], IMU, stamps[k] + 3_000_000, bags.imu(stamps[k], None, case.accel[k]))
        for k in range(0, 8000, 6)
    ]
    messages = sorted(gyro + accel, key=lambda m: m[2]) if names[0] == names[1] else gyro + accel
    bag = bags.write(tmp_path / "bag", messages)
    result = smooth.table(bag)
    assert result.repairs == {}
    assert result.samples == (len(messages) if names[0] == names[1] else len(gyro))
    truth = case.up[np.rint((result.table[:, 0] - faults.START) * 400).astype(int)]
    assert degrees_apart(result.up, truth).max() < 1
    if names[0] != names[1]:
        assert smooth(bag, "-o", tmp_path / "out").code == 0
        last = bags.read(tmp_path / "out")["/camera/gyro/sample/smoothed/data"][-1][1]
        assert bags.xyz(last.linear_acceleration) == list(case.accel[7992])
        assert "--accel-topic" in smooth.refusal(bag, "--topic", names[0])


def test_odometry_with_a_rotated_mount_and_a_lever_arm(smooth, tmp_path):
    run = simulate("car", 80, 50, seed=6)
    mount, offset = Rotation.from_euler("xyz", [3.0, 0.2, 1.5]), np.array([2.0, -0.8, 1.0])
    # The run is the IMU's. The base, whose velocity odometry gives, lies at -offset from it.
    base_velocity = run.velocity - np.cross(run.gyro - run.gyro_bias, offset)
    gyro, accel, up = (mount.inv().apply(a) for a in (run.gyro, run.accel, run.up))
    stamps = bags.nanoseconds(run.t, bags.START)
    messages = [
        ("/imu", IMU, s, bags.imu(s, g, a)) for s, g, a in zip(stamps, gyro, accel, strict=True)
    ]
    messages += [
        ("/odom", ODOMETRY, stamps[k] + 10**8, bags.odometry(stamps[k], base_velocity[k]))
        for k in range(0, len(stamps), 3)
    ]
    mast = Rotation.from_euler("z", 1.0)
    links = ("base_link", "mast", offset, mast), ("mast", "imu_link", (0, 0, 0), mast.inv() * mount)
    with_tf = bags.write(
        tmp_path / "tf", [("/tf_static", TF, stamps[0], bags.static_transforms(*links)), *messages]
    )
    without = bags.write(tmp_path / "plain", messages)

    from_tf = smooth.table(with_tf, "--odom-topic", "/odom")
    from_flag = smooth.table(without, "--odom-topic", "odom", "--mount", *offset, 3.0, 0.2, 1.5)
    ideal = run_smoother(run.t, gyro, accel, velocity=mount.inv().apply(run.velocity))
    assert degrees_apart(from_tf.up, from_flag.up).max() < 1e-6
    assert rms(degrees_apart(from_tf.up, ideal.up)) < 0.1
    assert rms(degrees_apart(from_tf.up, up)) < rms(degrees_apart(smooth.table(without).up, up))
    assert "--mount" in smooth.refusal(without, "--odom-topic", "/odom")
    assert "--odom-topic /odom" in smooth.refusal(without, "--odom-topic", "/wheels")


def test_choice_of_topic(smooth, tmp_path):
    def bag(name, *topics):
        return bags.write(tmp_path / name, [(topic, *m[1:]) for m in walk()[2] for topic in topics])

    assert smooth.table(bag("raw", "/imu/data", "/imu/data_raw")).topic == "/imu/data_raw"
    several = bag("several", "/left/imu", "/right/imu")
    assert "--topic /right/imu" in smooth.refusal(several)
    assert "--topic /left/imu" in smooth.refusal(several, "--topic", "/imu")
    assert smooth.table(several, "--topic", "left/imu").topic == "/left/imu"
    other = bags.write(tmp_path / "other", [("/odom", ODOMETRY, 5, bags.odometry(5, (0, 0, 0)))])
    assert "/odom (nav_msgs/msg/Odometry" in smooth.refusal(other)


def test_data_without_gravity_is_refused(smooth, tmp_path):
    run, stamps, _ = walk()
    for index, (accel, cause) in enumerate(
        [
            (run.accel - 9.81 * run.up, "removed gravity"),
            (0 * run.accel, "gravity"),
            (run.accel * 30, "far more"),
        ]
    ):
        messages = [
            ("/imu", IMU, s, bags.imu(s, g, a))
            for s, g, a in zip(stamps, run.gyro, accel, strict=True)
        ]
        assert cause in smooth.refusal(bags.write(tmp_path / str(index), messages))


def test_missing_and_unreadable_input(smooth, tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "empty.db3").touch()
    for name in ("noise.mcap", "noise.dat"):
        (tmp_path / name).write_bytes(np.random.default_rng(0).bytes(5000))
    causes = {
        "nothing": "does not exist",
        "folder": "no .db3",
        "empty.db3": "is empty",
        "noise.mcap": "not an MCAP",
        "noise.dat": "neither a bag",
    }
    for name, cause in causes.items():
        assert cause in smooth.refusal(tmp_path / name)


def test_absurd_lengths_are_refused_without_allocation(smooth, tmp_path):
    plain = bags.write_mcap(tmp_path / "a.mcap", walk()[2], compression="ZSTD").read_bytes()
    chunk = 17 + struct.unpack_from("<Q", plain, 9)[0]
    ros1 = bags.write(tmp_path / "a.bag", walk()[2], "ros1").read_bytes()
    changes = [
        (plain, chunk + 1, 2**62),
        (plain, chunk + 1, 10**9),
        (plain, chunk + 25, 2**40),
        (plain, chunk + 25, 10**9),
        (ros1, 13, 2**31),
        (ros1, 4109, 2**32 - 1),
    ]
    tracemalloc.start()
    for data, at, value in changes:
        field = struct.pack("<I" if data is ros1 else "<Q", value)
        (tmp_path / "bad.bag").write_bytes(data[:at] + field + data[at + len(field) :])
        assert "damaged" in smooth.refusal(tmp_path / "bad.bag")
    for value in (2**32 - 1, 5000):
        topic, kind, time, data = walk()[2][0]
        bad = bags.write(
            tmp_path / str(value),
            [(topic, kind, time, data[:12] + struct.pack("<I", value) + data[16:])],
        )
        assert "damaged" in smooth.refusal(bad)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


@needs_data
@pytest.mark.parametrize(
    ("name", "samples", "up"),
    [
        ("mcap_jazzy_turtlebot3", 1256, (0, 0, 1)),
        ("db3_humble_two_topics", 882, None),
        ("ros1_robot_localization/test1.bag", 11865, (0, 1, 0)),
        ("ros1_phidgets_upside_down/phidgets_imu_upside_down.bag", 13964, (0, 0, -1)),
        ("ros1_cartographer/b0-2014-07-21-12-42-53-tiny.bag", 1243, (0, 0, 1)),
        ("csv_fusion/sensor_data.csv", 13514, (0, 0, 1)),
        ("csv_euroc/V102.txt", 17100, (0.94, 0.03, -0.33)),
    ],
)
def test_real_recordings(smooth, name, samples, up):
    result = smooth.table(DATA / "recordings" / name)
    assert result.samples == samples
    assert result.cone_95_deg < 5
    assert up is None or degrees_apart(result.up[0], up) < 8


@needs_data
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("db3_humble_gravity_free", "removed gravity"),
        ("db3_v2_plotjuggler", "far more than gravity"),
        ("containers_without_imu/db3", "AAA (std_msgs/msg/String, 804"),
        ("containers_without_imu/db3_zstd", "/rosout"),
        ("containers_without_imu/mcap_zstd", "/rosout"),
    ],
)
def test_real_refusals(smooth, name, cause):
    assert cause in smooth.refusal(DATA / "recordings" / name)


@pytest.mark.parametrize(("gyro_frame", "accel_frame", "chosen"), bags.TWO_SPLIT_IMUS)
def test_gyro_and_accelerometer_are_chosen_by_frame(
    smooth, tmp_path, gyro_frame, accel_frame, chosen
):
    bag = bags.write(tmp_path / "bag", bags.two_split_imus(gyro_frame, accel_frame))
    if not chosen:
        assert "--imu-frame a or --imu-frame b" in smooth.refusal(bag)
        return
    result = smooth.table(bag, "--imu-frame", chosen)
    assert degrees_apart(result.up, [1, 0, 0])[5:].max() < 0.5
    assert smooth(bag, "-o", tmp_path / "out", "--imu-frame", chosen).code == 0
    last = bags.read(tmp_path / "out")["/gyro/smoothed/data"][-1][1]
    assert degrees_apart(bags.xyz(last.linear_acceleration), [1, 0, 0]) < 0.5


def test_a_lone_accelerometer_is_taken_unless_it_is_the_other_imus(smooth, tmp_path):
    def without(frame, messages):
        return [m for m in messages if m[0] != "/accel" or frame not in m[3][16:24]]

    odd = bags.write(tmp_path / "odd", without(b"a_odd", bags.two_split_imus("{}", "{}_odd")))
    assert degrees_apart(smooth.table(odd, "--imu-frame", "b").up[-1], [1, 0, 0]) < 0.5
    other = bags.write(
        tmp_path / "other", without(b"b_imu", bags.two_split_imus("{}_imu", "{}_imu"))
    )
    assert "but of 'a_imu'" in smooth.refusal(other, "--imu-frame", "b_imu")
