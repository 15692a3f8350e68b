"""Damage generated files at random, and smooth each under a cap on memory and time.

python -m test.recordings.damage all FIRST_SEED COUNT    prints the runs that ended badly
"""

import contextlib
import io
import re
import resource
import signal
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from test import bags
from vmf_gravity.cli import main

MEMORY, SECONDS = 3 << 30, 20
NUMBERS = [0, 1, 2, 127, 255, 65535, 2**31 - 1, 2**31, 2**32 - 1, 2**62, 2**63, 2**64 - 1]
WORDS = (
    b".inf .nan -1 1e999 9e18 [] {} ~ *a &a !!binary !!int !!timestamp ../x 2001-13-45 0x <<: ? ''"
    b' " , ; \xff \x00 #DIV/0! 25:61:00 1e-320 ' + b"9" * 5000
).split(b" ")
TEXTS = ["metadata", "table", "tabs", "headerless", "echo", "ardupilot", "phone", "phone metadata"]
KINDS = [*bags.FORMS, *TEXTS, "workbook", "sheet"]
SHEET = "xl/worksheets/sheet1.xml"


def damaged(whole, rng, *, text):
    data = bytearray(whole)
    # Most of a bag is payload. Its structure lies near the two ends.
    places = [rng.integers(len(data)), rng.exponential(400), len(data) - 1 - rng.exponential(400)]
    for _ in range(rng.integers(1, 5)):
        at, how = int(places[rng.integers(3)] + rng.integers(40)) % len(whole), rng.integers(6)
        words = [word.span() for word in re.finditer(rb"[\w./-]+", data)] if text else []
        if how < 3 and words:
            first, end = words[rng.integers(len(words))]
            data[first:end] = WORDS[rng.integers(len(WORDS))]
        elif how < 2:
            width = int(rng.choice([2, 4, 8]))
            number = NUMBERS[rng.integers(len(NUMBERS))] % 256**width
            data[at : at + width] = number.to_bytes(width, rng.choice(["little", "big"]))
        elif how < 4:
            data[at : at + 1] = rng.bytes(1)
        elif how == 4:
            data[at : at + 200] = whole[rng.integers(len(whole)) :][:200]
        else:
            data[at : at + rng.choice([1, 30, len(data)])] = b""
    return bytes(data)


def tables(kind, rows):
    """The rows of each file, by its name. The last is the one to damage."""
    data, zeros = rows[1:], [0.0] * 9
    if "phone" in kind:
        titles, parts = ["time", "seconds_elapsed", *"xyz"], {"Gyroscope": 1, "Gravity": 4}
        files = {
            f"{name}.csv": [
                titles,
                *([bags.START + round(1e9 * r[0]), r[0], *r[i : i + 3]] for r in data),
            ]
            for name, i in (parts | {"Accelerometer": 1}).items()
        }
        facts = {"Metadata.csv": [["platform", "standardisation"], ["ios", "false"]]}
        return files | facts if "metadata" in kind else facts | files
    flight = [
        ["FMT", 9, 9, "IMU", "Q", "TimeUS", *rows[0][1:]],
        ["FMT", 8, 9, "MAG", "Q", "TimeUS,MagX,MagY,MagZ"],
    ]
    flight += [
        [name, round(1e6 * r[0]), *r[first:]]
        for r in data
        for name, first in (("IMU", 1), ("MAG", 4))
    ]
    lines = {
        "tabs": [["// Rate: 100Hz"], ["Counter", "Status", *rows[0][1:]]]
        + [[k, "", *r[1:]] for k, r in enumerate(data)],
        "headerless": data,
        "echo": [
            [9, 9, 5, round(1e8 * r[0]), "imu", *zeros, *zeros[:4], *r[1:4], *zeros, *r[4:], *zeros]
            for r in data
        ],
        "ardupilot": flight,
    }
    return {"in.csv": lines.get(kind, rows)}


def with_damaged_sheet(whole, rng):
    """Damage to the archive itself seldom gets past its checksum."""
    with (
        zipfile.ZipFile(io.BytesIO(whole)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name, damaged(old.read(name), rng, text=True) if name == SHEET else old.read(name)
            )
    return out.getvalue()


def generate(kind, folder):
    """The input to give, and the file in it to damage."""
    run, stamps, messages = bags.walk()
    data = np.c_[run.t, run.gyro, run.accel][:150].round(4).tolist()
    rows = [["t", "gx", "gy", "gz", "ax", "ay", "az"], *data]
    if kind in TEXTS[1:]:
        for name, lines in tables(kind, rows).items():
            separator = "\t" if kind == "tabs" else ","
            (file := folder / "in" / name).parent.mkdir(exist_ok=True)
            file.write_text("".join(separator.join(map(str, line)) + "\n" for line in lines))
        return file.parent if "phone" in kind else file, file
    if kind in {"workbook", "sheet"}:
        return (bags.write_workbook(folder / "in.xlsx", rows),) * 2
    link = bags.static_transforms(("base_link", "imu_link", (0, 0, 0), Rotation.identity()))
    others = [("/odom", bags.ODOMETRY, s, bags.odometry(s, (1, 0, 0))) for s in stamps[:3].tolist()]
    others += [] if kind.startswith("ros1") else [("/tf_static", bags.TF, bags.START, link)]
    bag = bags.FORMS.get(kind, bags.write)(folder / "in", [*others, *messages[:40]])
    return bag, bag / "metadata.yaml" if kind == "metadata" else bags.storage_file(bag)


def too_slow(*_):
    raise SystemExit(f"no end after {SECONDS} s")


def campaign(kind, seeds):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source, file = generate(kind, folder)
        whole = file.read_bytes()
        for seed in seeds:
            rng = np.random.default_rng([seed, KINDS.index(kind)])
            file.write_bytes(
                with_damaged_sheet(whole, rng)
                if kind == "sheet"
                else damaged(whole, rng, text=kind in TEXTS)
            )
            options = [
                ["--format", "csv"],
                ["--format", "ros1"],
                ["--keep-topics", "--format", "ros1" if kind.startswith("ros1") else "mcap"],
                ["--keep-topics", "--format", "sqlite3"],
                ["--use-mag"]
                if kind in KINDS[len(bags.FORMS) + 1 :]
                else ["--odom-topic", "/odom"],
            ][seed % 5]
            out = folder / ("out.csv" if "csv" in options else "out")
            signal.alarm(SECONDS)
            with (
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.redirect_stderr(io.StringIO()) as stderr,
            ):
                try:
                    code = main(["smooth", str(source), "-o", str(out), "--overwrite", *options])
                except SystemExit as error:
                    code = error
            signal.alarm(0)
            text = stderr.getvalue()
            left = [path for path in folder.iterdir() if "partial" in path.name]
            if code != ("error:" in text) or re.search(r"unexpected \w+:|memory ran", text) or left:
                yield f"{kind}, seed {seed}: {code} {text[:300]}"


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    signal.signal(signal.SIGALRM, too_slow)
    warnings.simplefilter("error", RuntimeWarning)
    first, count = map(int, sys.argv[2:])
    for kind in KINDS if sys.argv[1] == "all" else [sys.argv[1]]:
        for failure in campaign(kind, range(first, first + count)):
            print(failure.strip(), flush=True)
