"""Every speed and memory target, each beside its peer in the same run. Exits with 1 on a miss."""

import argparse
import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import vqf
from scipy.spatial.transform import Rotation

from benchmarks import measure, speed_bags
from vmf_gravity import run_filter, run_smoother
from vmf_gravity.offline.warmup import compile_all
from vmf_gravity.simulation import simulate

_RELEASE = "eb679d8"  # Plain Python is held against this commit's.
_PLAIN = """
import sys, time
sys.modules["numba"] = None
import numpy as np
from vmf_gravity import run_filter, run_smoother
with np.load(sys.argv[1]) as data:
    t, gyro, accel = data["t"], data["gyro"], data["accel"]
for method, every in ((run_filter, 1), (run_smoother, 1), (run_filter, 40)):
    start = time.perf_counter()
    method(t[::every], gyro[::every], accel[::every])  # At 5 Hz, each sample is a correction.
    print((time.perf_counter() - start) / len(t[::every]) * 1e6)
"""


def arrays():
    run = simulate("legged", 1000, 200)
    gyro, accel = np.ascontiguousarray(run.gyro), np.ascontiguousarray(run.accel)
    field = np.ascontiguousarray(Rotation.from_euler("xyz", run.euler).inv().apply([0, 20, -40]))
    for mag, label in ((None, ""), (field, ", both with a magnetometer")):
        peers = {
            run_filter: (
                "updateBatch",
                lambda mag=mag: vqf.VQF(0.005).updateBatch(gyro, accel, mag),
            ),
            run_smoother: ("offlineVQF", lambda mag=mag: vqf.offlineVQF(gyro, accel, mag, 0.005)),
        }
        for method, (name, peer) in peers.items():
            call = functools.partial(method, run.t, gyro, accel, mag=mag)
            times = np.array([(measure.seconds(call), measure.seconds(peer)) for _ in range(25)])
            ours, theirs = np.median(times, axis=0) / len(run.t) * 1e9
            ratio, detail = (
                np.median(times[:, 0] / times[:, 1]),
                f"{ours:.0f} against {theirs:.0f} ns a sample",
            )
            measure.line(f"{method.__name__} over {name}{label}", ratio, detail, most=0.5)


def plain(folder):
    run, old, here = (
        simulate("legged", 40, 200, pauses=False),
        folder / "release",
        Path(__file__).parents[1],
    )
    np.savez(folder / "run.npz", t=run.t, gyro=run.gyro, accel=run.accel)
    old.mkdir()
    archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=here, timeout=60)
    subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True, timeout=60)

    def times(tree):
        command = [sys.executable, "-c", _PLAIN, folder / "run.npz"]
        return list(map(float, subprocess.check_output(command, cwd=tree, timeout=600).split()))

    ours, theirs = np.median([[times(here), times(old)] for _ in range(5)], axis=0)
    targets = {"filter": 0.4, "smoother": 0.4, "correction": 0.5}
    for (name, most), new, was in zip(targets.items(), ours, theirs, strict=True):
        detail = f"{new:.0f} against {was:.0f} µs"
        measure.line(f"Plain Python's {name} over that of {_RELEASE}", new / was, detail, most=most)


def start():
    ours = min(measure.process(*measure.COMMAND, "--help")[0] for _ in range(5))
    bare = min(measure.process(sys.executable, "-c", "pass")[0] for _ in range(5))
    measure.line("`--help` over an empty Python", ours / bare, f"{ours:.2f} against {bare:.2f} s")


def main():
    parts = ["arrays", "plain", "bags", "calibrate", "growth", "start", "node", "load"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--load-seconds", type=float, default=600)
    args = parser.parse_args()
    compile_all()
    print("| Measure | Result | Target | Detail |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part, run in {
            "arrays": arrays,
            "bags": lambda: speed_bags.against_script(folder),
            "plain": lambda: plain(folder),
            "calibrate": lambda: speed_bags.calibrating(folder),
            "growth": lambda: speed_bags.growth(folder),
            "start": start,
        }.items():
            if part in args.only:
                run()
        if {"node", "load"} & set(args.only):
            from benchmarks import speed_node

            if "node" in args.only:
                speed_node.startup(folder)
                speed_node.against_relay()
                speed_node.without_numba()
            if "load" in args.only:
                speed_node.under_load(folder, args.load_seconds)
    return int(bool(measure.missed))


if __name__ == "__main__":
    sys.exit(main())
