"""A table's times are read as they were meant, or refused with the cause."""

import decimal

import numpy as np
import pytest

from test.motions import swaying
from test.recordings.test_exporters import PLAIN, save
from test.support import degrees_apart
from vmf_gravity.recordings.tables import blocks, cells

RUN = swaying(20)
MS = (10 * np.arange(len(RUN.t)) + 3).tolist()


def clock(ms, form):
    return form.format(9 + (ms + 55_000) // 60_000, (ms // 1000 + 55) % 60, ms % 1000)


def table(tmp_path, titles, *columns):
    titles = PLAIN.replace("t,", titles + ",", 1)
    return save(tmp_path / "in.csv", titles, *columns, RUN.gyro, RUN.accel, separator=";")


def assert_right(result):
    assert (result.repairs, result.warnings) == ({}, [])
    np.testing.assert_allclose(np.diff(result.table[:, 0]), 0.01, atol=4e-5)
    assert degrees_apart(result.up, RUN.up).max() < 0.5


@pytest.mark.parametrize(
    "spell",
    [
        lambda ms: clock(ms, "8:{}:{}.{}"),
        lambda ms: clock(ms, "8:{}:{},{}"),
        lambda ms: clock(ms, "8:{}:{}:{}"),
        lambda ms: clock(ms, "2024-3-9 8:{}:{}.{}"),
        lambda ms: clock(ms, "14 Nov 2023 08:{:02}:{:02}.{:03}"),
        lambda ms: clock(ms - 3, "08:{:02}:{:02}.{:03}").rstrip("0").rstrip("."),
        lambda ms: f"{1700000000 + ms // 1000}.{ms % 1000 * 10**6}",
        lambda ms: f"{ms // 1000}.{ms % 1000}",
        lambda ms: f"{ms:_}".replace("_", "."),
        lambda ms: f"{1.7e9 + ms / 1000:.18e}",
        lambda ms: repr(ms / 1000 - 7),
    ],
)
def test_spellings_that_are_read(smooth, tmp_path, spell):
    assert_right(smooth.table(table(tmp_path, "time", [*map(spell, MS)])))


@pytest.mark.parametrize(
    ("title", "spell", "cause"),
    [
        ("time", lambda ms: f"{ms:,}", "thousands"),
        ("time", lambda ms: f"{1000 * ms:_}".replace("_", "."), "thousands"),
        ("time", lambda ms: f"{ms:_}".replace("_", "\u202f"), "thousands"),
        ("time", lambda ms: f"{ms:_}".replace("_", "'"), "thousands"),
        ("time (ms)", lambda ms: f"{ms + 5000:_}".replace("_", "."), "thousands"),
        ("time (ticks)", lambda ms: 7 * ms, "--time-unit"),
        ("time (ms)", lambda ms: ms % 1000, "steps back"),
        ("time", lambda ms: ms % 1000 * 10**6, "steps back"),
        ("time", lambda ms: f"08:{ms // 15000:02}", "changes only"),
    ],
)
def test_spellings_that_are_refused(smooth, tmp_path, title, spell, cause):
    assert cause in smooth.refusal(table(tmp_path, title, [*map(spell, MS)]))


@pytest.mark.parametrize("rate", [25, 50, 51.2, 52, 100, 100.7, 104, 128, 200, 256, 400, 512, 1000])
def test_ticks_of_a_real_time_clock_are_taken_for_no_other_unit(smooth, tmp_path, rate):
    ticks = (2**24 - 9999 + np.rint(np.arange(len(MS)) * 32768 / rate).astype(int)) % 2**24
    path = table(tmp_path, "timestamp", ticks)
    assert "32768Hz" in smooth.refusal(path)
    result = smooth.table(path, "--time-unit", "32768Hz", "--no-check")
    assert result.rate_hz == pytest.approx(rate, rel=1e-3)
    assert_right(smooth.table(path, "--constant-dt", 0.01))


@pytest.mark.parametrize("step", [10, 20, 40, 50, 100, 500, 1000, 1250, 2500, 2713, 5000])
def test_usual_steps_in_ms_or_us_need_no_flag(smooth, tmp_path, step):
    result = smooth.table(table(tmp_path, "t", step * np.arange(len(MS))), "--no-check")
    assert result.rate_hz == pytest.approx((1e3 if step < 240 else 1e6) / step)


@pytest.mark.parametrize(
    ("titles", "per_ms"),
    [
        ("timestamp_sec_{0},timestamp_nanosec_{0}", 10**6),
        ("{0}_sec,{0}_nsec", 10**6),
        ("{0}.tv_sec,{0}.tv_usec", 10**3),
        ("{0} time (s),{0} time (ms)", 1),
    ],
)
def test_seconds_and_their_fraction_beside_a_mostly_empty_pair(smooth, tmp_path, titles, per_ms):
    pair = np.array([[1700000000 + ms // 1000, ms % 1000 * per_ms] for ms in MS])
    gps = np.where(np.arange(len(MS))[:, None] % 20, "", pair + [18, 0])
    result = smooth.table(
        table(tmp_path, f"{titles.format('gps')},{titles.format('imu')}", gps, pair)
    )
    assert_right(result)
    assert result.path.read_text().splitlines()[1].startswith("1700000000.003000000,")


def test_one_time_in_two_units_is_not_summed(smooth, tmp_path):
    assert_right(smooth.table(table(tmp_path, "time_s,time_ms", np.divide(MS, 1000), MS)))


@pytest.mark.versions
def test_stamps_are_exact():
    rng = np.random.default_rng(0)
    texts = [str(n) for n in rng.integers(0, 2**62, 500)]
    texts += [f"{n // 10**9}.{n % 10**9:09d}" for n in rng.integers(0, 2**62, 500).tolist()]
    for text, (whole, rest, _) in zip(texts, cells.times(texts), strict=True):
        assert int(whole) * 10**9 + round(rest * 1e9) == decimal.Decimal(text).scaleb(9)


@pytest.mark.parametrize("seed", range(4))
def test_the_size_of_a_block_and_its_parser_change_nothing(smooth, tmp_path, monkeypatch, seed):
    rng, clean = np.random.default_rng(seed), table(tmp_path, "t", MS)
    expected, (header, *rows) = smooth.table(clean).table, clean.read_text().splitlines()
    for k in rng.integers(0, len(rows), 60):
        odd = ["\n", "\n# lap", "\n;;;", f"\n{header};note", ';"two\nlines"'][rng.integers(5)]
        rows[k] += odd * ("\n" not in rows[k])
    clean.write_text("\n".join([header + ";note", *rows]))
    monkeypatch.setattr(blocks, "_CELLS", int(rng.integers(8, 400)))
    np.testing.assert_array_equal(smooth.table(clean).table, expected)
