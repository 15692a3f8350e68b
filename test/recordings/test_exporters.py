"""What apps, autopilots and spreadsheets write, by their own documentation."""

import datetime
import tracemalloc
import zipfile

import numpy as np
import pytest

from test.bags import write_workbook
from test.motions import swaying
from test.support import degrees_apart

RUN = swaying(20, yaw=1.0)
COUNT, G, EPOCH = np.arange(len(RUN.t)), 9.80665, 1_700_000_000
FIELD, PLAIN = RUN.mag(every=1), "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"
BLANK = np.full(len(COUNT), "")


def cells(*parts):
    columns = [c for part in parts for c in np.reshape(part, (len(part), -1)).T.tolist()]
    return [list(row) for row in zip(*columns, strict=True)]


def save(path, titles, *parts, separator=",", preamble=""):
    path.parent.mkdir(exist_ok=True)
    lines = ([titles.split(",")] if titles else []) + cells(*parts)
    path.write_text(preamble + "".join(separator.join(map(str, line)) + "\n" for line in lines))
    return path


def assert_right(result, first=0, *, north=False, warnings=0):
    assert len(result.warnings) == warnings, result.warnings
    assert degrees_apart(result.up, RUN.up[first:]).max() < 0.5
    if north:
        assert result.table[100, 7] == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " ", ", "])
@pytest.mark.parametrize("late", [0, 1000])
def test_an_empty_column_shifts_nothing(smooth, tmp_path, separator, late):
    titles = "PacketCounter,Status,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z,Pressure"
    parts = COUNT, np.where(late > COUNT, "2", ""), RUN.accel, RUN.gyro, 0 * COUNT + 101325
    path = save(
        tmp_path / "in.txt", titles, *parts, separator=separator, preamble="// Rate: 100Hz\n"
    )
    if separator == " " and late:  # The first rows do not show that each space is a separator.
        assert "line 1003 before it has only 8 of 9" in smooth.refusal(path)
    else:
        assert_right(smooth.table(path))


def test_an_aligned_table_with_a_hole_is_refused(smooth, tmp_path):
    titles = "t,note,ax,ay,az,gx,gy,gz,temperature"
    path = save(
        tmp_path / "in.txt", titles, RUN.t, BLANK, RUN.accel, RUN.gyro, COUNT, separator="   "
    )
    path.write_text(path.read_text().replace("      ", "  "))
    assert "has only 8 of 9 cells" in smooth.refusal(path)


def test_a_first_row_with_a_semicolon_in_its_text_is_kept(smooth, tmp_path):
    path = save(tmp_path / "in.csv", "", RUN.t, RUN.gyro, RUN.accel, np.where(COUNT, "", "a; b"))
    assert_right(smooth.table(path, "--columns", PLAIN))


def test_a_stray_quote_swallows_no_rows(smooth, tmp_path):
    notes = np.where(COUNT % 900 == 500, '"5 inch', "")
    path = save(tmp_path / "in.csv", PLAIN + ",note", RUN.t, RUN.gyro, RUN.accel, notes)
    assert "line 502: a quote opens" in smooth.refusal(path)


@pytest.mark.parametrize("axis", range(6))
def test_an_empty_axis_is_named(smooth, tmp_path, axis):
    readings = np.c_[RUN.gyro, RUN.accel].astype(str)
    readings[:, axis] = ""
    refusal = smooth.refusal(save(tmp_path / "in.csv", PLAIN, RUN.t, readings))
    assert f"no number under {PLAIN.split(',')[1 + axis]!r}" in refusal


@pytest.mark.parametrize("epoch", ["epoch (ms)", "epoc (ms)"])
def test_metawear_is_paired_by_the_clock_that_it_shares(smooth, tmp_path, epoch):
    for name, unit, rows, values in (
        ("Gyroscope_100.000Hz", "deg/s", slice(40, None), np.degrees(RUN.gyro)),
        ("Accelerometer_50.000Hz", "g", slice(0, None, 2), RUN.accel / G),
        ("Magnetometer_25.000Hz", "T", slice(90, None, 4), FIELD),
    ):
        t, stamps = RUN.t[rows], EPOCH * 1000 + 10 * COUNT[rows]
        save(
            tmp_path / "in" / f"MetaWear_2023-11-14T22.13.20.000_FACC12BE255C_{name}_1.7.3.csv",
            f"{epoch},time (01:00),elapsed (s)," + ",".join(f"{a}-axis ({unit})" for a in "xyz"),
            *(stamps, stamps.astype("datetime64[ms]").astype(str), t - t[0], values[rows]),
        )
    result = smooth.table(tmp_path / "in", "--use-mag")
    assert_right(result, 40, north=True)
    assert result.table[0, 0] == pytest.approx(EPOCH + 0.4, abs=1e-3)


def test_times_that_never_overlap(smooth, tmp_path):
    save(tmp_path / "in" / "Gyroscope.csv", "time,x,y,z", RUN.t + 100, RUN.gyro)
    save(tmp_path / "in" / "Accelerometer.csv", "time,x,y,z", RUN.t, RUN.accel)
    refusal = smooth.refusal(tmp_path / "in")
    assert "100.000 to 119.990 s" in refusal
    assert "0.000 to 19.990 s" in refusal
    assert_right(smooth.table(tmp_path / "in", "--accel-shift", 100))
    save(tmp_path / "in" / "Accelerometer.csv", "time,x,y,z", RUN.t[:1200] + 100, RUN.accel[:1200])
    assert "35% of the gyro's readings" in smooth.table(tmp_path / "in").warnings[0]


def sensor_logger(folder, platform, files, *, standardised=False):
    raw_ios = platform == "ios" and not standardised
    sign, gravity = -1 if raw_ios else 1, G * RUN.up
    tables = {
        "Gyroscope": RUN.gyro,
        "GyroscopeUncalibrated": RUN.gyro + 0.002,
        "Accelerometer": sign * (RUN.accel - gravity),
        "Gravity": sign * gravity,
        "TotalAcceleration": RUN.accel,
        "AccelerometerUncalibrated": -RUN.accel / G if raw_ios else RUN.accel,
        "Magnetometer": 1e6 * FIELD,
        "MagnetometerUncalibrated": 1e6 * FIELD + 300,
    }
    for name in files.split():
        stamps = EPOCH * 10**9 + 10**7 * COUNT
        save(
            folder / f"{name}.csv",
            "time,seconds_elapsed,z,y,x",
            stamps,
            RUN.t,
            tables[name][:, ::-1],
        )
    (folder / "Annotation.csv").touch()
    if "Gravity" not in files:
        (folder / "Gravity.csv").write_text("time,seconds_elapsed,z,y,x\n")
    (folder / "Metadata.csv").write_text(
        "version,device name,platform,sensors,standardisation\n"
        f"3,Phone,{platform},Accelerometer|Gravity,{str(standardised).lower()}"
    )
    return folder


USUAL = "Gyroscope Accelerometer Gravity Magnetometer"
RAW = "GyroscopeUncalibrated AccelerometerUncalibrated"


@pytest.mark.parametrize("standardised", [False, True])
@pytest.mark.parametrize("platform", ["ios", "android"])
@pytest.mark.parametrize(
    "files", [USUAL, f"{USUAL} {RAW} MagnetometerUncalibrated", f"{RAW} Accelerometer Magnetometer"]
)
def test_sensor_logger(smooth, tmp_path, platform, files, standardised):
    folder = sensor_logger(tmp_path / "in", platform, files, standardised=standardised)
    result = smooth.table(folder, "--use-mag")
    assert_right(result, north=True)
    assert np.abs(result.mag_bias).max() < 1e-5  # In tesla.


@pytest.mark.parametrize("titles", ["Time,Seconds Elapsed,Z,Y,X", "time,seconds_elapsed,z,y,x,"])
def test_sensor_logger_after_a_spreadsheet(smooth, tmp_path, titles):
    for path in sensor_logger(tmp_path / "in", "ios", USUAL).iterdir():
        path.write_text(
            path.read_text().replace("time,seconds_elapsed,z,y,x", titles).replace(",", ";")
        )
    assert_right(smooth.table(tmp_path / "in"))


def test_sensor_logger_without_its_metadata(smooth, tmp_path):
    for name, platform, files in (
        ("total", "android", USUAL + " TotalAcceleration"),
        ("android", "android", USUAL),
        ("raw", "ios", RAW),
        ("ios", "ios", USUAL),
    ):
        (sensor_logger(tmp_path / name, platform, files) / "Metadata.csv").unlink()
    assert_right(smooth.table(tmp_path / "total"))
    assert_right(smooth.table(tmp_path / "raw"))
    assert_right(smooth.table(tmp_path / "android"), warnings=1)
    assert "Metadata.csv" in smooth.refusal(tmp_path / "ios")


def test_an_output_never_replaces_the_metadata_beside_its_input(smooth, tmp_path):
    facts = sensor_logger(tmp_path / "in", "ios", USUAL) / "Metadata.csv"
    before = facts.read_bytes()
    done = smooth(facts.with_name("Gyroscope.csv"), "-o", facts, "--overwrite")
    assert "did not write" in done.err
    assert facts.read_bytes() == before


def indexed(*names):
    return ",".join(f"{name}[{i}]" for name in names for i in range(3))


@pytest.mark.parametrize("given", ["", "log_7_sensor_combined_0.csv"])
def test_px4_with_its_magnetometer_at_1_hz(smooth, tmp_path, given):
    folder, stamps = tmp_path / "in", 5 * 10**7 + 10**4 * COUNT
    titles = "timestamp," + indexed("gyro_rad", "accelerometer_m_s2")
    save(folder / "log_7_sensor_combined_0.csv", titles, stamps, RUN.gyro, RUN.accel)
    slow = stamps[::100], stamps[::100], 0 * stamps[::100] + 396809
    start = "timestamp,timestamp_sample,device_id,"
    field = 1e4 * FIELD[::100]
    save(
        folder / "log_7_vehicle_magnetometer_0.csv",
        start + indexed("magnetometer_ga"),
        *slow,
        field,
    )
    save(folder / "log_7_sensor_mag_0.csv", start + "x,y,z", *slow, -field)
    save(folder / "log_7_sensor_gyro_0.csv", start + "x,y,z", *slow, RUN.gyro[::100])
    assert_right(smooth.table(folder / given, "--use-mag"), north=True)


@pytest.mark.parametrize(
    ("titles", "start", "rows"),
    [
        ("timestamp," + indexed("gyro_rad", "accelerometer_m_s2"), 5 * 10**7, 2000),
        (PLAIN, EPOCH * 10**6, 2000),
        (PLAIN, 5 * 10**7, 120),
    ],
)
def test_microseconds_at_1_hz(smooth, tmp_path, titles, start, rows):
    still = np.tile([0, 0, 0, 0, 0, G], (rows, 1))
    result = smooth.table(save(tmp_path / "in.csv", titles, start + 10**6 * COUNT[:rows], still))
    assert result.rate_hz == pytest.approx(1.0)


def test_ardupilot(smooth, tmp_path):
    lines = [
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns",
        *(f"PARM, 1000, PARAMETER_{n}, 1, 0" for n in range(900)),
        "FMT, 160, 54, IMU, QBffffffIIfBBHH, TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,EG,EA,T,GH,AH",
        "FMT, 161, 32, GYR, QBQfff, TimeUS,I,SampleUS,GyrX,GyrY,GyrZ",
        "FMT, 162, 35, MAG, QBhhhhhh, TimeUS,I,MagX,MagY,MagZ,OfsX,OfsY,OfsZ",
    ]
    for k in COUNT:
        stamp, field = 9 * 10**7 + 10**4 * k, np.rint(1e7 * FIELD[k]).astype(int)
        rows = [["IMU", stamp, i, *RUN.gyro[k], *RUN.accel[k], 0, 0, 45, 1, 1] for i in (0, 1)]
        if k % 10 == 0:
            rows += [["MAG", stamp, i, *field * (1 - 2 * i), 5, 6, 7] for i in (0, 1)]
            rows += [["MSG", stamp, 'a "note, with commas']]
        lines += [", ".join(map(str, row)) for row in rows]
    (path := tmp_path / "flight.log").write_text("\r\n".join(lines) + "\r\n")
    assert "--imu-frame 0 or --imu-frame 1" in smooth.refusal(path)
    assert_right(smooth.table(path, "--imu-frame", 0, "--use-mag"), north=True)
    path.write_text("\n".join(lines[:904]))
    assert "no IMU rows" in smooth.refusal(path)


@pytest.mark.parametrize(
    ("start", "remedy"), [(b"ULog\x01\x12", "ulog2csv"), (b"\xa3\x95\x80", ".log")]
)
def test_binary_flight_logs_name_their_converter(smooth, tmp_path, start, remedy):
    (tmp_path / "flight").write_bytes(start + bytes(range(256)))
    assert remedy in smooth.refusal(tmp_path / "flight")


PUBLISHER = {"implementation_identifier": "rmw_fastrtps_cpp", "data": b"\x01\x0f,'\"},\x00"}


@pytest.mark.parametrize(
    "more", [[], [7, None], [7, None, PUBLISHER]], ids=["humble", "jazzy", "kilted"]
)
def test_echo_with_message_info(smooth, tmp_path, more):
    sent, zeros = EPOCH * 10**9 + 10**7 * COUNT, np.zeros((len(COUNT), 9))
    info = [sent, sent + 999, *(np.full(len(COUNT), str(item)) for item in more)]
    header = 20 + COUNT // 100, COUNT % 100 * 10**7, np.full(len(COUNT), "imu_link")
    body = zeros[:, :4], zeros, RUN.gyro, zeros, RUN.accel, zeros
    result = smooth.table(save(tmp_path / "in.csv", "", *info, *header, *body))
    assert_right(result)
    assert result.table[0, 0] == 20


NOON = datetime.datetime(2023, 11, 14, 12)
TIMES = {
    "durations": (lambda t: datetime.timedelta(seconds=t), 0),
    "durations over a day": (lambda t: datetime.timedelta(seconds=86390 + t), 86390),
    "times of day": (lambda t: (NOON + datetime.timedelta(seconds=t)).time(), 43200),
    "dates": (lambda t: NOON + datetime.timedelta(seconds=t), 1699963200),
    "serial dates": (lambda t: 45244.5 + t / 86400, 1699963200),
    "serial durations": (lambda t: t / 86400, 0),
}


@pytest.mark.parametrize("suffix", [".xlsx", ".csv"])
@pytest.mark.parametrize("name", TIMES)
def test_a_spreadsheets_times(smooth, tmp_path, name, suffix):
    cell, start = TIMES[name]
    rows = [[cell(t), *row] for t, *row in cells(RUN.t, RUN.gyro, RUN.accel)]
    if suffix == ".xlsx":
        path = write_workbook(tmp_path / "in.xlsx", [PLAIN.split(","), *rows])
    else:
        path = save(
            tmp_path / "in.csv", PLAIN.replace(",", ";"), np.array(rows, str), separator=";"
        )
    result = smooth.table(path)
    assert_right(result)
    np.testing.assert_allclose(result.table[:, 0], start + RUN.t, atol=2e-4, rtol=0)


QUATERNION, EULER = RUN.truth.as_quat(), RUN.truth.as_euler("xyz")


@pytest.mark.parametrize(
    "parts",
    [
        (RUN.t, QUATERNION, RUN.gyro, RUN.accel / G),
        (COUNT, 1e3 * RUN.t, RUN.accel / G, np.degrees(RUN.gyro), QUATERNION.round(4)),
        (RUN.t, RUN.up, EULER, RUN.accel, FIELD / 5e-5, RUN.gyro),
    ],
)
def test_the_offered_columns_are_right(smooth, tmp_path, parts):
    path = save(tmp_path / "in.csv", "", *parts)
    assert_right(smooth.table(path, *smooth.refusal(path).split()[-2:]))


@pytest.mark.parametrize(
    "parts",
    [
        (RUN.t, QUATERNION, RUN.gyro),
        (RUN.t, QUATERNION, RUN.gyro, RUN.accel - G * RUN.up),
        (RUN.t, EULER, RUN.accel),
        (RUN.t, RUN.up, RUN.gyro),
    ],
)
def test_no_columns_are_offered_that_the_data_does_not_support(smooth, tmp_path, parts):
    assert smooth.refusal(save(tmp_path / "in.csv", "", *parts)).endswith("with --columns\n")


def test_hard_iron_is_in_tesla(smooth, tmp_path):
    titles = PLAIN + ",mag_x (uT),mag_y (uT),mag_z (uT)"
    path = save(tmp_path / "in.csv", titles, RUN.t, RUN.gyro, RUN.accel, 1e6 * FIELD - [0, 20, 0])
    result = smooth.table(path, "--use-mag", "--mag-bias-y", "-2e-05")
    assert_right(result, north=True)
    assert result.mag_bias[1] == pytest.approx(-2e-5, abs=2e-6)
    assert_right(smooth.table(path, "--use-mag", "--mag-bias-y", -20), north=True, warnings=1)
    save(path, PLAIN + ",mag_x,mag_y,mag_z", RUN.t, RUN.gyro, RUN.accel, FIELD)
    assert "is in tesla" in smooth.refusal(path, "--use-mag", "--mag-bias-y", -20)


def test_a_line_may_be_as_long_as_the_docs_say(smooth, tmp_path):
    notes = np.where(COUNT == 5, "x" * 1000, "")
    path = save(tmp_path / "in.csv", PLAIN + ",note", RUN.t, RUN.gyro, RUN.accel, notes)
    path.write_text(path.read_text().replace("x" * 1000, "x" * 1_000_000))
    assert_right(smooth.table(path))


def peak_of(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_workbook_with_stray_cells_far_to_the_right_takes_little_memory(smooth, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for number, row in enumerate([PLAIN.split(","), *cells(RUN.t, RUN.gyro, RUN.accel)], 1):
        book.active.append(row)
        book.active.cell(number, 16384, "x")
    book.save(tmp_path / "in.xlsx")
    # A first run does the imports, whose memory must not be counted.
    smooth.table(save(tmp_path / "in.csv", PLAIN, RUN.t, RUN.gyro, RUN.accel))
    result, peak = peak_of(lambda: smooth.table(tmp_path / "in.xlsx"))
    assert_right(result)
    assert peak < 30e6  # A pointer for each cell would take 260 MB.


def test_a_workbook_that_unpacks_to_far_more_is_refused(smooth, tmp_path):
    path = write_workbook(tmp_path / "in.xlsx", [PLAIN.split(",")])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet2.xml", "<c/>" * 5_000_000)
    assert "times its size" in smooth.refusal(path)


def test_tables_of_many_columns(smooth, tmp_path):
    titles = ",".join(f"s{n}" for n in range(50_000))
    path = save(tmp_path / "in.csv", f"{PLAIN},{titles}", RUN.t, RUN.gyro, RUN.accel)
    assert_right(smooth.table(path))
    save(path, "", np.random.default_rng(0).integers(0, 9, (12, 50_000)))
    assert "--columns" in smooth.refusal(path)
    save(path, "", np.zeros((3, 100_001), int))
    assert "over 100000 columns" in smooth.refusal(path)
