"""Every speed and memory target, each beside its peer in the same run. Exits with 1 on a miss."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import vqf

from benchmarks import measure, speed_bags
from vmf_gravity import run_filter, run_smoother
from vmf_gravity.offline.warmup import compile_all
from vmf_gravity.simulation import simulate

_PLAIN = """
import time
from vmf_gravity import run_filter
from vmf_gravity import run_smoother
from vmf_gravity.simulation import simulate
run = simulate("legged", 30, 200, pauses=False)
for method in (run_filter, run_smoother):
    start = time.perf_counter()
    method(run.t, run.gyro, run.accel)
    print((time.perf_counter() - start) / len(run.t))
"""


def arrays():
    run = simulate("legged", 1000, 200)
    gyro, accel = np.ascontiguousarray(run.gyro), np.ascontiguousarray(run.accel)
    pairs = {
        "run_filter over updateBatch": (
            run_filter,
            lambda: vqf.VQF(0.005).updateBatch(gyro, accel),
        ),
        "run_smoother over offlineVQF": (
            run_smoother,
            lambda: vqf.offlineVQF(gyro, accel, None, 0.005),
        ),
    }
    plain = subprocess.check_output(
        [sys.executable, "-c", _PLAIN], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, timeout=600
    )
    for (label, (method, peer)), slow in zip(pairs.items(), map(float, plain.split()), strict=True):
        times = np.array(
            [
                (measure.seconds(lambda m=method: m(run.t, gyro, accel)), measure.seconds(peer))
                for _ in range(25)
            ]
        )
        ours, theirs = np.median(times, axis=0) / len(run.t) * 1e9
        detail = f"{ours:.0f} against {theirs:.0f} ns a sample; plain Python {slow * 1e6:.0f} µs"
        measure.line(label, np.median(times[:, 0] / times[:, 1]), detail, most=0.5)


def start():
    ours = min(measure.process(*measure.COMMAND, "--help")[0] for _ in range(5))
    bare = min(measure.process(sys.executable, "-c", "pass")[0] for _ in range(5))
    measure.line("`--help` over an empty Python", ours / bare, f"{ours:.2f} against {bare:.2f} s")


def main():
    parts = ["arrays", "bags", "growth", "start", "node", "load"]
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
            if "load" in args.only:
                speed_node.under_load(folder, args.load_seconds)
    return int(bool(measure.missed))


if __name__ == "__main__":
    sys.exit(main())
