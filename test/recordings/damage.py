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
KINDS = [*bags.FORMS, "metadata", "table", "workbook"]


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


def generate(kind, folder):
    """The input to give, and the file in it to damage."""
    run, stamps, messages = bags.walk()
    rows = [
        ["t", "gx", "gy", "gz", "ax", "ay", "az"],
        *np.c_[run.t, run.gyro, run.accel][:40].tolist(),
    ]
    if kind == "table":
        (folder / "in.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return folder / "in.csv", folder / "in.csv"
    if kind == "workbook":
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
            file.write_bytes(damaged(whole, rng, text=kind in {"metadata", "table"}))
            options = [
                ["--format", "csv"],
                ["--format", "ros1"],
                ["--keep-topics", "--format", "ros1" if kind.startswith("ros1") else "mcap"],
                ["--keep-topics", "--format", "sqlite3"],
                ["--odom-topic", "/odom"],
            ][seed % 5]
            out = folder / ("out.csv" if "csv" in options else "out")
            signal.alarm(SECONDS)
            with (
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.redirect_stderr(io.StringIO()) as said,
            ):
                try:
                    code = main(["smooth", str(source), "-o", str(out), "--overwrite", *options])
                except SystemExit as error:
                    code = error
            signal.alarm(0)
            text = said.getvalue()
            left = [path for path in folder.iterdir() if "partial" in path.name]
            if code != ("error:" in text) or re.search("unexpected|memory ran", text) or left:
                yield f"{kind}, seed {seed}: {code} {text[:300]}"


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    signal.signal(signal.SIGALRM, too_slow)
    warnings.simplefilter("error", RuntimeWarning)
    first, count = map(int, sys.argv[2:])
    for kind in KINDS if sys.argv[1] == "all" else [sys.argv[1]]:
        for failure in campaign(kind, range(first, first + count)):
            print(failure.strip(), flush=True)
