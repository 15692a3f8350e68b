"""CSV as tools and people save it."""

import numpy as np
import pytest

from test.bags import walk
from test.support import degrees_apart
from vmf_gravity import run_smoother

RUN, STAMPS = walk()[:2]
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
    "line 9: '#DIV/0!' is not a number": with_line(9, "#DIV/0!,0,0,0,0,0,9.8"),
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
