"""CSV as tools and people save it."""

import datetime

import numpy as np
import pytest

from test.bags import START, nanoseconds, write_workbook
from test.motions import swaying
from test.support import degrees_apart
from vmf_gravity import run_smoother
from vmf_gravity.simulation import simulate

RUN = simulate("legged", 12, 100, seed=1, pauses=False)
STAMPS = nanoseconds(RUN.t, START)
PLAIN = "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"


def table(header=PLAIN, time=lambda ns: f"{ns // 10**9}.{ns % 10**9:09d}", gyro=1.0, accel=1.0):
    rows = zip(
        STAMPS.tolist(), np.hstack([RUN.gyro * gyro, RUN.accel * accel]).tolist(), strict=True
    )
    return (
        "\n".join([header, *(",".join([time(ns), *map(repr, values)]) for ns, values in rows)])
        + "\n"
    )


def axes(*patterns):
    return ",".join(pattern.format(axis) for pattern in patterns for axis in "xyz")


def relative(unit):
    return lambda ns: repr((ns - int(STAMPS[0])) / unit)


IN_UNITS = table(
    "Time (s)," + axes("Gyroscope {} (°/s)", "Accelerometer {} (g)"),
    gyro=180 / np.pi,
    accel=1 / 9.80665,
)
SAME = {
    "plain": table(),
    "euroc": table("#timestamp [ns]," + axes("w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]"), str),
    "rostopic": table(
        "%time,field.header.stamp,field.header.frame_id,"
        + axes("field.angular_velocity.{}", "field.linear_acceleration.{}"),
        lambda ns: f"{ns // 10**9 * 10**9},{ns},imu",
    ),
    "plotjuggler": table(
        "__time,/battery/voltage,/imu/header/stamp/sec,/imu/header/stamp/nanosec,"
        + axes("/imu/angular_velocity/{}", "/imu/linear_acceleration/{}"),
        lambda ns: f"{ns / 1e9},12.1,,,,,,,,\n{ns / 1e9},,{ns // 10**9},{ns % 10**9}",
    ),
    "units": IN_UNITS,
    "units in names": table(
        "time_ms," + axes("g{}_dps", "a{}_mg"), relative(1e6), 180 / np.pi, 1000 / 9.80665
    ),
    "units in a row": table(
        PLAIN + "\nus" + ",deg/s" * 3 + ",m/s²" * 3, relative(1e3), 180 / np.pi
    ),
    **{f"unit {unit}": table(time=relative(unit)) for unit in (1e9, 1e6, 1e3, 1)},
    "epoch ms": table(time=lambda ns: str(ns // 10**6)),
    "dates": table(time=lambda ns: str(np.datetime64(ns // 1000, "us"))),
    "upper case": table().upper(),
    "decimal comma": table().replace(",", ";").replace(".", ","),
    "quoted decimal comma": "\n".join(
        '"' + line.replace(",", '"|"').replace(".", ",").replace("|", ",") + '"'
        for line in table().splitlines()
    ),
    "comments": table().replace("\n", "\n# lap, or so\n########\n", 3),
    "a row of dashes": table(PLAIN + "\n-,-,-,-,-,-,-"),
    "both decimal marks": table().replace(",", ";").replace(";0.", ";0,"),
    "tabs": table().replace(",", "\t"),
    "spaces": table().replace(",", "  "),
    "title and empty rows": "Run 7, second floor\n\n" + table().replace("\n", "\r\n,,,,,,\r\n\r\n"),
    **{name: IN_UNITS.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
}


@pytest.mark.versions
@pytest.mark.parametrize("name", SAME)
def test_same_result_as_the_arrays(smooth, tmp_path, name):
    (tmp_path / "in.txt").write_bytes(
        SAME[name].encode() if isinstance(SAME[name], str) else SAME[name]
    )
    result = smooth.table(tmp_path / "in.txt")
    assert (result.repairs, result.warnings) == ({}, [])
    assert degrees_apart(result.up, run_smoother(RUN.t, RUN.gyro, RUN.accel).up).max() < 2e-3
    if name in {"plain", "euroc", "rostopic", "plotjuggler"}:
        assert result.path.read_text().splitlines()[1].startswith("1700000000.123456789,")


def with_line(number, text):
    lines = table().splitlines()
    return "\n".join([*lines[: number - 1], text, *lines[number:]])


REFUSED = {
    "--time-unit": table(time=relative(1e7)),
    "line 9: 'oops' is not a number": with_line(9, "1700000000.2,oops,0,0,0,0,9.8"),
    "line 9 before it has only 3": with_line(9, "1700000000.2,0,0"),
    "semicolons": table().replace(".", ","),
    "different marks": with_line(9, '"1,700",0,0,0,0,0,9.8'),
    "unit of column 'gyro_x (rpm)'": table(PLAIN.replace("gyro_x", "gyro_x (rpm)")),
    "no time column": table(PLAIN.replace("t,", "row,", 1)),
    "name the columns": table("a,b,c,d,e,f,g"),
    "no samples": PLAIN,
    "spreadsheet": table(time=lambda ns: "1.7E+18"),
    "--topic /b": "t,"
    + axes(
        "/a/angular_velocity/{}",
        "/a/linear_acceleration/{}",
        "/b/angular_velocity/{}",
        "/b/linear_acceleration/{}",
    ),
    "over 1 MB": "x" * 2_000_000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusal_names_the_cause(smooth, tmp_path, cause):
    (tmp_path / "in.csv").write_text(REFUSED[cause])
    assert cause in smooth.refusal(tmp_path / "in.csv")


def test_an_empty_cell_and_a_cut_last_line_are_reported(smooth, tmp_path):
    (tmp_path / "in.csv").write_text(with_line(9, "1700000000.193456789,,0,0,0,0,9.8")[:-90])
    result = smooth.table(tmp_path / "in.csv")
    assert (result.samples, result.repairs) == (1199, {"bad_gyro": 1})
    assert "cut short" in result.warnings[0]


COUNT, ZEROS, GYRO, ACCEL = np.arange(len(RUN.t)), np.zeros((len(RUN.t), 9)), RUN.gyro, RUN.accel


def rows(*parts):
    columns = [c for part in parts for c in np.reshape(part, (len(COUNT), -1)).T.tolist()]
    return [list(row) for row in zip(*columns, strict=True)]


def titles(text):
    return [text.split(",")]


def clock(start):
    return [(start + datetime.timedelta(seconds=t)).strftime("%H:%M:%S.%f")[:-3] for t in RUN.t]


EXPORTS = {
    "ros2 topic echo": rows(
        20 + COUNT // 100,
        COUNT % 100 * 10**7,
        ["imu_link"] * len(COUNT),
        ZEROS[:, :4],
        ZEROS,
        GYRO,
        ZEROS,
        ACCEL,
        ZEROS,
    ),
    "px4": titles(
        "timestamp,gyro_rad[0],gyro_rad[1],gyro_rad[2],gyro_integral_dt,accelerometer_timestamp_relative,accelerometer_m_s2[0],"
        "accelerometer_m_s2[1],accelerometer_m_s2[2]"
    )
    + rows(5 * 10**7 + 10**4 * COUNT, GYRO, 0 * COUNT + 10**4, 0 * COUNT, ACCEL),
    "ardupilot": titles("T,TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ")
    + rows(40 + np.sin(COUNT), 5 * 10**7 + 10**4 * COUNT, 0 * COUNT, GYRO, ACCEL),
    "xsens, whose counter wraps": [
        ["// Update Rate: 100.0Hz"],
        *titles("PacketCounter," + axes("FreeAcc_{}", "Acc_{}", "Gyr_{}")),
    ]
    + rows((COUNT + 65000) % 65536, ZEROS[:, :3], ACCEL, GYRO),
    "xsens with its fine time": titles("PacketCounter,SampleTimeFine," + axes("Acc_{}", "Gyr_{}"))
    + rows(COUNT, 777 + 100 * COUNT, ACCEL, GYRO),
    "time of day over midnight": titles(
        "Time," + axes("Acceleration {}(g)", "Angular velocity {}(°/s)")
    )
    + rows(clock(datetime.datetime(2020, 1, 1, 23, 59, 55)), ACCEL / 9.80665, np.degrees(GYRO)),
}
STYLES = {
    "plain": (",", ".", "utf-8"),
    "german": (";", ",", "cp1252"),
    "tabs": ("\t", ",", "utf-16"),
    "xlsx": None,
}


def save(path, lines, style="plain"):
    if style == "xlsx":
        return write_workbook(path.with_suffix(".xlsx"), lines)
    separator, mark, encoding = STYLES[style]
    text = "".join(
        separator.join(str(cell).replace(".", mark) for cell in line) + "\n" for line in lines
    )
    path.write_text(text, encoding=encoding)
    return path


def assert_read_whole(result):
    assert (result.repairs, result.warnings) == ({}, [])
    assert degrees_apart(result.up, run_smoother(RUN.t, GYRO, ACCEL).up).max() < 2e-3


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("name", EXPORTS)
def test_exports(smooth, tmp_path, name, style):
    assert_read_whole(smooth.table(save(tmp_path / "in.csv", EXPORTS[name], style)))


def test_no_time_column_needs_constant_dt(smooth, tmp_path):
    path = save(tmp_path / "in.csv", titles("ax,ay,az,gx,gy,gz") + rows(ACCEL, GYRO))
    assert "--constant-dt" in smooth.refusal(path)
    assert_read_whole(smooth.table(path, "--constant-dt", 0.01))


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("header", [[], titles("id,zeit,p,q,r,u,v,w")])
def test_the_refusal_offers_columns_that_work(smooth, tmp_path, header, style):
    path = save(tmp_path / "in.csv", header + rows(0 * COUNT, RUN.t, ACCEL, GYRO), style)
    refusal = smooth.refusal(path)
    assert ("zeit, p, q" if header else "no header") in refusal
    assert_read_whole(smooth.table(path, *refusal.split()[-2:]))
    assert "must name" in smooth.refusal(path, "--columns", "t,gyro_x")


def test_a_file_for_each_sensor(smooth, tmp_path):
    (tmp_path / "in").mkdir()
    header, gyro = titles("Time (s),X,Y,Z"), tmp_path / "in" / "Gyroscope.csv"
    save(gyro, header + rows(RUN.t, GYRO))
    assert "has no accel" in smooth.refusal(gyro)
    save(gyro.with_stem("Linear Acceleration"), header + rows(RUN.t, ACCEL - 9.81 * RUN.up))
    accel = save(gyro.with_stem("Accelerometer"), header + rows(RUN.t, ACCEL), "german")
    assert_read_whole(smooth.table(gyro.parent))
    assert "is a recording" in smooth(gyro, "-o", accel, "--overwrite").err

    run = swaying(12, yaw=1.0)
    save(gyro, header + rows(run.t, run.gyro))
    save(accel, header + rows(run.t - 0.004, run.accel)[::2])
    save(gyro.with_stem("Magnetometer"), header + rows(run.t, 1e6 * run.mag())[::4])
    result = smooth.table(gyro, "--use-mag")
    assert degrees_apart(result.up, run.up).max() < 0.5
    assert result.table[100, 7] == pytest.approx(1.0, abs=0.02)


def test_a_field_beside_the_imu(smooth, tmp_path):
    run = swaying(12, yaw=-2.0)
    lines = titles(PLAIN + "," + axes("Mag {} (uT)")) + rows(
        run.t, run.gyro, run.accel, 1e6 * run.mag() + 20
    )
    hard_iron = [word for axis in "xyz" for word in (f"--mag-bias-{axis}", 2e-5)]
    result = smooth.table(save(tmp_path / "in.csv", lines), "--use-mag", *hard_iron)
    assert result.table[100, 7] == pytest.approx(-2.0, abs=0.02)


@pytest.mark.parametrize("style", ["plain", "xlsx"])
def test_error_cells_are_bad_samples(smooth, tmp_path, style):
    lines = titles(PLAIN) + rows(1 + RUN.t, GYRO, ACCEL)
    lines[100][1], lines[200][5], lines[300][0] = "#DIV/0!", "#VALUE!", "#REF!"
    result = smooth.table(save(tmp_path / "in.csv", lines, style))
    assert (result.samples, result.repairs) == (
        1200,
        {"bad_gyro": 1, "bad_accel": 1, "wild_stamp": 1},
    )
    assert np.isfinite(result.table).all()


def test_two_instances_in_one_table(smooth, tmp_path):
    pairs = zip(
        rows(RUN.t, 0 * COUNT, GYRO, ACCEL), rows(RUN.t, 0 * COUNT + 1, -GYRO, -ACCEL), strict=True
    )
    lines = titles(PLAIN.replace("t,", "t,I,", 1)) + [row for pair in pairs for row in pair]
    path = save(tmp_path / "in.csv", lines)
    assert "--imu-frame 0 or --imu-frame 1" in smooth.refusal(path)
    assert_read_whole(smooth.table(path, "--imu-frame", 0))
